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
	"time"

	"golang.org/x/time/rate"
)

const (
	resolveEvery = 2 * time.Second
	// A member finds a listed replica within seekEvery and knockTimeout together.
	seekEvery = 500 * time.Millisecond
	// rememberFor is how long a silent peer's address is searched, listed or not.
	rememberFor = 10 * time.Minute
	// These bound the addresses that are tried at once, and that bad answers can pile up.
	maxKnocks = 32
	maxDoors  = 1024
)

// A search is what a member knows of the addresses at which there may be peers.
type search struct {
	answered chan struct{} // so that new addresses are tried at once

	mu       sync.Mutex
	resolved time.Time // when the latest answers were asked for
	err      error     // why those may be incomplete
	hadSelf  bool
	doors    map[netip.AddrPort]*door
	knocks   int // under way
}

type door struct {
	knock    // the latest
	knocking bool
	until    time.Time // for one that is remembered
}

// resolve looks the peers up again and again. That finds new replicas.
func (s *Store) resolve() {
	for {
		asked := s.host.now()
		listed, err := s.lookUp()
		hasSelf := slices.ContainsFunc(s.addresses, func(own netip.AddrPort) bool { return listed[own] != nil })
		if err == nil && s.config.ExpectSelf && !hasSelf {
			err = fmt.Errorf("the addresses of replay.gossip.peers do not include this replica's own, %s, so the answer is stale, and expectSelf waits for a newer one; if it never will be listed, turn expectSelf off", s.addresses[0])
		}

		s.search.mu.Lock()
		for address, d := range s.search.doors {
			remembered := asked.Before(d.until) && d.found != nobody
			if listed[address] != nil || len(listed) < maxDoors && (remembered || err != nil) { // a bad answer takes nobody away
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

// remember keeps searching a silent peer's address. The peer may be the one that
// lists this member, and be unable to join it, as with another secret. With
// expectSelf, every replica is listed anyway.
func (s *Store) remember(p *peer, now time.Time) {
	s.search.mu.Lock()
	defer s.search.mu.Unlock()
	if at, err := netip.ParseAddrPort(p.address); err == nil && !s.config.ExpectSelf && s.search.doors[at] == nil {
		s.search.doors[at] = &door{until: now.Add(rememberFor)}
	}
}

// seek joins whoever is at the addresses and is not a live member. That heals a
// split too.
func (s *Store) seek() {
	warnings := rate.Sometimes{Interval: time.Minute}
	for began := s.host.now(); !s.leaving.Load() && s.ctx.Err() == nil; {
		at := s.observe()
		s.search.mu.Lock()
		failure := s.search.err
		for _, address := range s.strangers() {
			d := s.search.doors[address]
			if !s.knows(d.name) {
				failure = cmp.Or(failure, d.err)
			} else if at.current && at.now.Sub(d.at) < 5*resolveEvery {
				continue // a member's second address, or a balancer's, which may lead to another next time
			}
			if !d.knocking && s.search.knocks < maxKnocks {
				d.knocking, s.search.knocks = true, s.search.knocks+1
				s.workers.Go(func() {
					k := s.knock(address)
					s.search.mu.Lock()
					defer s.search.mu.Unlock()
					d.knock, d.knocking, s.search.knocks = k, false, s.search.knocks-1
				})
			}
		}
		s.search.mu.Unlock()
		if failure != nil && at.now.Sub(began) > loneliness {
			warnings.Do(func() { s.log.Warn("a gossip peer cannot be joined", "error", failure.Error()) })
		}
		select {
		case <-s.search.answered:
		case <-time.After(seekEvery):
		case <-s.ctx.Done():
		}
	}
}

// knows reports whether a name is this member's, or that of a peer with which it
// is in touch both ways.
func (s *Store) knows(name string) bool {
	p := s.peer(name)
	return name == s.name || p != nil && p.contact() == heard && !p.departed.Load() && p.latest().Listed
}

// strangers returns the addresses that no known member advertises, those that were
// tried longest ago first. It needs the search's lock.
func (s *Store) strangers() []netip.AddrPort {
	doors := s.search.doors
	strangers := slices.DeleteFunc(slices.Collect(maps.Keys(doors)), func(address netip.AddrPort) bool {
		return slices.Contains(s.addresses, address) ||
			slices.ContainsFunc(s.peers(), func(p *peer) bool { return p.address == address.String() && s.knows(p.name) })
	})
	slices.SortFunc(strangers, func(a, b netip.AddrPort) int { return doors[a].at.Compare(doors[b].at) })
	return strangers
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

// outsider returns the address of a process that is there but is no known member, if any.
func (s *Store) outsider() string {
	s.search.mu.Lock()
	defer s.search.mu.Unlock()
	for _, address := range s.strangers() {
		if d := s.search.doors[address]; d.found == somebody && !s.knows(d.name) {
			return address.String()
		}
	}
	return ""
}

// searched returns nil if attempts since the given time show that no replica is
// running but known members. A host that says nothing is either down or beyond a
// split, and only a patient member takes it for down.
func (s *Store) searched(since time.Time, patient bool) error {
	s.search.mu.Lock()
	defer s.search.mu.Unlock()
	if s.search.err != nil || s.search.resolved.Before(since) {
		return cmp.Or(s.search.err, errSearching)
	}
	var why error
	for _, address := range s.strangers() {
		switch d := s.search.doors[address]; {
		case d.found == somebody && !s.knows(d.name), d.found == noAnswer && !patient:
			return cmp.Or(d.err, errSearching)
		case d.at.Before(since):
			why = errSearching
		}
	}
	return why
}
