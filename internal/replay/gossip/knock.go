package gossip

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"time"
)

const knockTimeout = time.Second

// A knock is what came of an attempt to join an address.
type knock struct {
	at    time.Time
	found finding
	name  string // of the member there, if it has said
	err   error  // what to tell the operator, if that is no known member
}

type finding int

const (
	notTried finding = iota
	nobody           // the connection was refused
	noAnswer
	somebody
)

// knock asks who is at an address before it joins, because memberlist tells neither
// that nor why a join has failed.
func (s *Store) knock(address netip.AddrPort) knock {
	k := knock{at: s.host.now(), found: somebody}
	conn, err := s.host.dial(s.ctx, address.String(), knockTimeout)
	if err != nil {
		k.found, k.err = noAnswer, fmt.Errorf("%s cannot be reached; check that it runs, and that its port is open to TCP and UDP: %w", address, err)
		if errors.Is(err, syscall.ECONNREFUSED) {
			k.found = nobody
		}
		return k
	}

	st, err := s.keys.handshake(s.ctx, conn, tls.Client, knockTimeout)
	if err == nil {
		// A member of the first release hangs up on this.
		if st.send(&message{Op: opName}, knockTimeout) == nil {
			if reply, err := st.receive(knockTimeout); err == nil {
				k.name = reply.From
			}
		}
		st.close()
		if !s.knows(k.name) {
			_, err = s.list.Join([]string{address.String()})
		}
	}
	if err != nil {
		k.err = fmt.Errorf("a process listens at %s but cannot be joined; check that it is not frozen, and has the same secret: %w", address, err)
	} else {
		k.err = fmt.Errorf("the replica at %s and this one do not yet hear each other; if that lasts, check that each can reach the address that the other advertises, which here is %s", address, s.addresses[0])
	}
	return k
}
