package gossip

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/time/rate"
)

const (
	resolveEvery = 2 * time.Second
	// A member finds a listed replica within these two together.
	seekEvery    = 500 * time.Millisecond
	knockTimeout = time.Second
	// These bound the addresses that are tried at once, and that bad answers can pile up.
	maxKnocks = 32
	maxDoors  = 1024
)

// A search is what a member knows of the addresses that its peers setting names.
type search struct {
	answered chan struct{} // so that new addresses are tried at once

	mu       sync.Mutex
	resolved time.Time // when the latest answers were asked for
	err      error     // why those may be incomplete
	hadSelf  bool
	doors    map[netip.AddrPort]*door
	knocks   int // under way
}

// A door is the address of a possible peer, and what came of the latest attempt to join it.
type door struct {
	knocking bool
	knocked  time.Time
	opened   bool // something there took the connection
	// joins counts those in a row. The first does not bring back a peer that
	// memberlist has given up: it only makes that peer protest.
	joins int
	err   error
}

// resolve looks the peers up again and again. That finds new replicas.
func (s *Store) resolve() {
	for {
		asked := s.host.now()
		listed, err := s.lookUp()
		hasSelf := slices.ContainsFunc(s.addresses, func(own netip.AddrPort) bool { return listed[own] != nil })
		if err == nil && s.config.ExpectSelf && !hasSelf {
			err = fmt.Errorf("the addresses of replay.gossip.peers do not include this replica's own, %s, so the answer is stale; expectSelf waits for a newer one", s.addresses[0])
		}

		s.search.mu.Lock()
		for address, d := range s.search.doors {
			// A bad answer takes nobody away. Nor does any take a process that is still
			// there but cannot be joined, such as a former peer with another secret.
			if listed[address] != nil || d.opened || d.joins == 1 || err != nil && len(listed) < maxDoors {
				listed[address] = d
			}
		}
		s.search.resolved, s.search.err, s.search.doors, s.search.hadSelf = asked, err, listed, s.search.hadSelf || hasSelf
		s.search.mu.Unlock()

		select {
		case s.search.answered <- struct{}{}:
		default:
		}

		pause := resolveEvery
		if !s.observe().current {
			pause = seekEvery
		}
		if !s.sleep(pause) {
			return
		}
	}
}

// lookUp takes a name that does not exist for one without addresses.
func (s *Store) lookUp() (listed map[netip.AddrPort]*door, failure error) {
	ctx, cancel := context.WithTimeout(s.ctx, 5*time.Second)
	defer cancel()
	listed = map[netip.AddrPort]*door{}
	for _, entry := range s.config.Peers {
		name, port, _ := net.SplitHostPort(entry)
		number, _ := strconv.ParseUint(port, 10, 16)
		ips, err := s.host.lookup(ctx, name)
		if dns, ok := errors.AsType[*net.DNSError](err); err != nil && (!ok || !dns.IsNotFound) {
			failure = fmt.Errorf("the peers cannot be looked up: %w", err)
		}
		for _, ip := range ips {
			listed[netip.AddrPortFrom(ip.Unmap(), uint16(number))] = new(door)
		}
	}
	return listed, failure
}

// seek joins the listed addresses that are not those of live members. That heals a
// split too.
func (s *Store) seek() {
	warnings := rate.Sometimes{Interval: time.Minute}
	for began := s.host.now(); !s.leaving.Load() && s.ctx.Err() == nil; {
		now := s.host.now()
		s.search.mu.Lock()
		failure := s.search.err
		for _, address := range s.strangers() {
			d := s.search.doors[address]
			if failure = cmp.Or(failure, d.err); !d.knocking && s.search.knocks < maxKnocks {
				d.knocking, s.search.knocks = true, s.search.knocks+1
				s.workers.Go(func() { s.knock(address, d) })
			}
		}
		s.search.mu.Unlock()
		if failure != nil && now.Sub(began) > loneliness {
			warnings.Do(func() { s.log.Warn("a gossip peer cannot be joined", "error", failure.Error()) })
		}
		select {
		case <-s.search.answered:
		case <-time.After(seekEvery):
		case <-s.ctx.Done():
		}
	}
}

// strangers puts first those that were tried longest ago. It needs the search's lock.
func (s *Store) strangers() []netip.AddrPort {
	doors := s.search.doors
	strangers := slices.DeleteFunc(slices.Collect(maps.Keys(doors)), func(address netip.AddrPort) bool {
		return slices.Contains(s.addresses, address) || slices.ContainsFunc(s.view.Load().heard, func(p *peer) bool {
			return p.address == address.String() && !p.departed.Load() && p.latest().Listed
		})
	})
	slices.SortFunc(strangers, func(a, b netip.AddrPort) int { return doors[a].knocked.Compare(doors[b].knocked) })
	return strangers
}

// knock connects before it joins, because memberlist does not tell why a join failed.
func (s *Store) knock(address netip.AddrPort, d *door) {
	result := door{knocked: s.host.now()}
	conn, err := s.host.dial(s.ctx, address.String(), knockTimeout)
	if err != nil {
		result.err = fmt.Errorf("%s cannot be reached; check that it runs, and that its port is open to TCP and UDP: %w", address, err)
	} else {
		conn.Close()
		if _, err = s.list.Join([]string{address.String()}); err != nil {
			result.opened, result.err = true, fmt.Errorf("a process listens at %s but cannot be joined; check that it is not frozen, and has the same secret: %w", address, err)
		}
	}
	s.search.mu.Lock()
	defer s.search.mu.Unlock()
	if result.err == nil {
		result.joins = d.joins + 1
	}
	*d, s.search.knocks = result, s.search.knocks-1
}

// remember keeps a silent peer's address in the search, for as long as something listens there.
func (s *search) remember(address string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if at, err := netip.ParseAddrPort(address); err == nil && s.doors[at] == nil {
		s.doors[at] = &door{opened: true, err: errSearching}
	}
}

// unjoinable returns the address of a process that is there but is no peer, if any.
func (s *Store) unjoinable() string {
	s.search.mu.Lock()
	defer s.search.mu.Unlock()
	for _, address := range s.strangers() {
		if s.search.doors[address].opened {
			return address.String()
		}
	}
	return ""
}

var errSearching = errors.New("it is still looking for peers")

// stale returns why expectSelf keeps a new member waiting, or nil.
func (s *Store) stale() error {
	s.search.mu.Lock()
	defer s.search.mu.Unlock()
	if s.config.ExpectSelf && !s.search.hadSelf {
		return cmp.Or(s.search.err, errSearching)
	}
	return nil
}

// searched returns nil if attempts since the given time show that no replica is
// running but the peers in view. A refused connection shows that. A host that says
// nothing is either down or beyond a split, and only a patient member takes it for down.
func (s *Store) searched(since time.Time, patient bool) error {
	s.search.mu.Lock()
	defer s.search.mu.Unlock()
	if s.search.err != nil || s.search.resolved.Before(since) {
		return cmp.Or(s.search.err, errSearching)
	}
	var why error
	for _, address := range s.strangers() {
		switch d := s.search.doors[address]; {
		case d.opened, d.err != nil && !patient && !errors.Is(d.err, syscall.ECONNREFUSED):
			return d.err
		case d.knocked.Before(since), d.joins == 1:
			why = errSearching
		}
	}
	return why
}
