package gossip

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"hash/fnv"
	"iter"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/countersign/countersign/internal/replay"
)

// A peer is another member, for as long as memberlist calls it alive.
type peer struct {
	store         *Store
	name, address string
	ctx           context.Context
	cancel        func()

	questions chan question
	silent    atomic.Bool // its last answer did not come, so it is passed over

	copied  atomic.Bool // its table has been copied
	serving atomic.Bool // it had joined by then
	failing atomic.Bool // its journal cannot be read now
	drained atomic.Bool // it is leaving, and we have its whole journal
	recopy  atomic.Bool // it may have tokens that we have missed

	stepMu   sync.Mutex
	listedAt time.Time   // since when it has had us in its view
	inStep   atomic.Bool // we know all that it accepted without asking us

	hasRead atomic.Uint64 // how much of our journal it has
}

// newName is new at every start, so that a replica which has lost its memory
// is never taken for its former self.
func newName() string {
	host, _ := os.Hostname()
	return host[:min(len(host), 63)] + "-" + strings.ToLower(rand.Text()[:10])
}

func (s *Store) peers() []*peer { return *s.view.Load() }

func (s *Store) peer(name string) *peer {
	for _, p := range s.peers() {
		if p.name == name {
			return p
		}
	}
	return nil
}

// ranking yields the members in a token's order, with nil for this one.
func (s *Store) ranking(k replay.Key) iter.Seq[*peer] {
	return func(yield func(*peer) bool) {
		type rank struct {
			score uint64
			peer  *peer
		}
		ranks := append(make([]rank, 0, 16), rank{score(s.name, k), nil})
		for _, p := range s.peers() {
			ranks = append(ranks, rank{score(p.name, k), p})
		}
		slices.SortFunc(ranks, func(a, b rank) int { return cmp.Compare(b.score, a.score) })
		for _, r := range ranks {
			if !yield(r.peer) {
				return
			}
		}
	}
}

// score is the weight in rendezvous hashing: FNV-1a of the name, mixed with the
// key by the finaliser of SplitMix64. It is part of the peer format.
func score(name string, k replay.Key) uint64 {
	h := fnv.New64a()
	h.Write([]byte(name))
	x := h.Sum64() ^ k.ID
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// listen opens the port and starts memberlist on it.
func (s *Store) listen() error {
	bind := netip.MustParseAddrPort(s.config.Listen)
	logger := slog.NewLogLogger(s.log.With("from", "memberlist").Handler(), slog.LevelDebug)
	port, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{BindAddrs: []string{bind.Addr().String()}, BindPort: int(bind.Port()), Logger: logger})
	if err != nil {
		return err
	}
	advertised, err := netip.ParseAddrPort(s.config.Advertise)
	if err != nil {
		advertised = netip.AddrPortFrom(ownAddress(bind.Addr()), uint16(port.GetAutoBindPort()))
	}

	c := memberlist.DefaultLANConfig()
	c.Name, c.Label, c.Logger, c.Events, c.Keyring = s.name, "countersign", logger, events{s}, s.keys.ring
	c.AdvertiseAddr, c.AdvertisePort = advertised.Addr().String(), int(advertised.Port())
	c.Transport, c.TCPTimeout = s.share(port), 3*time.Second
	if s.list, err = memberlist.Create(c); err != nil {
		return errors.Join(err, port.Shutdown())
	}
	s.log.Info("gossiping", "name", s.name, "address", advertised.String())
	return nil
}

// ownAddress returns the address at which peers reach one that is bound.
func ownAddress(bound netip.Addr) netip.Addr {
	if !bound.IsUnspecified() {
		return bound
	}
	own := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	addresses, _ := net.InterfaceAddrs()
	for _, a := range addresses {
		if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().IsGlobalUnicast() && (own.IsLoopback() || own.Is6() && p.Addr().Is4()) {
			own = p.Addr()
		}
	}
	return own
}

// events keeps the view. memberlist calls it with its own lock held.
type events struct{ *Store }

func (events) NotifyUpdate(*memberlist.Node) {}

func (e events) NotifyJoin(n *memberlist.Node) {
	e.viewMu.Lock()
	defer e.viewMu.Unlock()
	if n.Name == e.name || e.peer(n.Name) != nil || e.ctx.Err() != nil {
		return
	}
	p := &peer{store: e.Store, name: n.Name, address: n.Address(), questions: make(chan question, maxBatch)}
	p.ctx, p.cancel = context.WithCancel(e.ctx)
	e.view.Store(new(append(slices.Clip(e.peers()), p)))
	e.workers.Go(p.follow)
	if e.config.Confirm {
		e.workers.Go(p.relay)
	}
	e.log.Info("a peer joined", "peer", p.name, "address", p.address)
}

func (e events) NotifyLeave(n *memberlist.Node) {
	e.viewMu.Lock()
	defer e.viewMu.Unlock()
	if gone := e.peer(n.Name); gone != nil {
		e.view.Store(new(slices.DeleteFunc(slices.Clone(e.peers()), func(p *peer) bool { return p == gone })))
		gone.cancel()
		// What we missed of its journal, the others may have read.
		for _, p := range e.peers() {
			if !gone.drained.Load() {
				p.recopy.Store(true)
				p.doubt()
			}
		}
		e.log.Info("a peer is gone", "peer", gone.name, "address", gone.address)
	}
}

// seek resolves the configured peers again and again, and joins those that are
// not members. That finds new replicas and heals a split.
func (s *Store) seek() {
	var lastWarning time.Time
	for {
		err := s.joinStrangers()
		s.searched.Store(conclusive(err))
		if err != nil && s.ctx.Err() == nil && time.Since(s.started) > loneliness && time.Since(lastWarning) > time.Minute {
			lastWarning = time.Now()
			s.log.Warn("a gossip peer cannot be joined; check that it runs, can be reached by TCP and UDP, and has the same secret", "error", err.Error())
		}
		pause := 2 * time.Second
		if !s.joined.Load() {
			pause = 200 * time.Millisecond
		}
		if !s.sleep(pause) || s.leaving.Load() {
			return
		}
	}
}

// conclusive reports whether a search has shown that no other peer is there. A
// name that does not exist and a refused connection show that; silence does not.
func conclusive(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !conclusive(err) })
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		return dns.IsNotFound
	}
	// memberlist hands on only the text of a network error.
	return err == nil || !slices.ContainsFunc([]string{"timeout", "no route", "unreachable"}, func(s string) bool { return strings.Contains(err.Error(), s) })
}

// maxStrangers bounds the joins that one round tries.
const maxStrangers = 32

func (s *Store) joinStrangers() error {
	ctx, cancel := context.WithTimeout(s.ctx, 5*time.Second)
	defer cancel()
	var errs []error
	strangers := map[string]bool{}
	for _, entry := range s.config.Peers {
		host, port, _ := net.SplitHostPort(entry)
		ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		errs = append(errs, err)
		for _, ip := range ips {
			strangers[net.JoinHostPort(ip.Unmap().String(), port)] = true
		}
	}
	delete(strangers, s.list.LocalNode().Address())
	for _, p := range s.peers() {
		delete(strangers, p.address)
	}

	results, tried := make(chan error), 0
	for address := range strangers {
		if tried == maxStrangers {
			break
		}
		tried++
		go func() {
			_, err := s.list.Join([]string{address})
			results <- err
		}()
	}
	for range tried {
		errs = append(errs, <-results)
	}
	return errors.Join(errs...)
}
