package gossip

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/countersign/countersign/internal/replay"
)

// A member is current while it knows every token that has been allowed, or has a
// horizon over it, and is asked about each new one. A start and an interruption
// are alike: it is not current, and has three ways to become so.
//
//   - After a brief absence, it reads the journal of every peer that it had.
//   - It copies the table of a current peer, and is vouched for by all who count
//     with that one.
//   - It makes sure that no replica is current, and raises a horizon.
//
// A peer vouches for it by asking it from then on, and by handing over all that it
// allowed before.

const (
	// brief is too short for others to do without a member. See [peer.counts].
	brief = 2 * time.Second
	// loneliness is how long a member gives others to find it, which outlasts a
	// brief absence of theirs and a round of their search. maxLoneliness is how long
	// a new member waits for a host that says nothing.
	loneliness    = 4 * time.Second
	maxLoneliness = 20 * time.Second
)

type standing struct {
	mu       sync.Mutex
	pulse    time.Time     // when the member was last seen running
	maxPause time.Duration // after which a peer may have passed it over
	term     uint64        // counts interruptions
	joined   bool          // it has been current

	// While it is not current:
	why      error
	regained chan struct{} // closed when it is
	lapsed   time.Time     // when it last was
	awaited  []string      // the peers that it was asking then
	resumed  time.Time     // when the term began
	waited   time.Duration // how long it has been running since it lapsed
}

// A source is a copy of a current peer's table.
type source struct {
	term    uint64
	members []string // who counted with the peer as the copy began
	past    replay.Past
}

func (st *standing) begin(now time.Time, timeout time.Duration) {
	st.pulse, st.maxPause, st.term = now, maxPause(timeout), 1
	st.resumed, st.why, st.regained = now, behind(errSearching), make(chan struct{})
}

// maxPause leaves half of a peer's timeout to the network.
func maxPause(timeout time.Duration) time.Duration { return min(timeout, time.Second) / 2 }

func behind(why error) error {
	return fmt.Errorf("the replay store has not yet heard what its peers have accepted: %w", why)
}

// A moment is a member's standing at one time.
type moment struct {
	now             time.Time
	term            uint64
	current, joined bool
	why             error // if not current
	recovering      bool  // from an interruption that has just ended
	regained        <-chan struct{}
}

func (s *Store) observe() moment {
	now, st := s.host.now(), &s.standing
	st.mu.Lock()
	defer st.mu.Unlock()
	s.notice(now)
	return moment{now, st.term, st.why == nil, st.joined, st.why, st.joined && now.Sub(st.resumed) < brief, st.regained}
}

// awaitCurrent waits while there is hope that the member soon will be.
func (s *Store) awaitCurrent(ctx context.Context) (moment, error) {
	for {
		at := s.observe()
		if at.current || !at.recovering {
			return at, at.why
		}
		select {
		case <-at.regained:
		case <-time.After(brief / 10):
		case <-ctx.Done():
			return at, at.why
		}
	}
}

// watchSelf takes the member's pulse. A disk that hangs keeps it from answering as
// a pause does, so that must stop the pulse too.
func (s *Store) watchSelf() {
	for st := &s.standing; s.sleep(st.maxPause / 5); {
		timeout := s.config.Timeout
		for _, p := range s.peers() {
			timeout = min(timeout, cmp.Or(p.latest().Timeout, timeout))
		}
		s.table.AwaitDisk()
		now := s.host.now()
		st.mu.Lock()
		s.notice(now)
		if now.After(st.pulse) {
			st.waited += now.Sub(st.pulse)
		}
		st.pulse, st.maxPause = now, maxPause(max(timeout, minTimeout))
		s.catchUp(now)
		st.mu.Unlock()
	}
}

// The methods from here on need the standing's lock.

// notice interrupts a member whose pulse has stopped. It reads the wall clock too,
// since the monotonic one stands still while a machine is suspended.
func (s *Store) notice(now time.Time) {
	st := &s.standing
	if pause := max(now.Sub(st.pulse), now.Round(0).Sub(st.pulse)); pause > st.maxPause {
		s.interrupt(now)
		if pause > brief {
			st.lapsed, st.waited = time.Time{}, 0
		}
	}
}

func (s *Store) interrupt(now time.Time) {
	st := &s.standing
	if st.why == nil {
		st.why, st.regained = behind(errors.New("it has been interrupted")), make(chan struct{})
		st.lapsed, st.awaited, st.waited = st.pulse, nil, 0
		for _, p := range s.view.Load().heard {
			st.awaited = append(st.awaited, p.name)
		}
	}
	st.term, st.pulse, st.resumed = st.term+1, now, now
}

func (s *Store) isBrief(now time.Time) bool { return now.Sub(s.standing.lapsed) < brief }

// unvouched returns the first of the named members that has yet to vouch for this
// one, or that this one does not ask.
func (s *Store) unvouched(names []string) string {
	for _, name := range names {
		p := s.peer(name)
		if name != s.name && (p == nil || p.vouched != s.standing.term || p.contact() != heard && p.contact() != dead) {
			return name
		}
	}
	return ""
}

// catchUp makes the member current if it can.
func (s *Store) catchUp(now time.Time) {
	st := &s.standing
	if st.why == nil {
		return
	}
	if err := s.regain(now); err != nil {
		st.why = behind(err)
		return
	}
	if s.table.Hashers() == nil {
		s.table.Learn(replay.Hasher(s.keys.current().hasher))
	}
	if !st.joined {
		s.log.Info("joined the gossip", "peers", len(s.peers()), "entries", s.table.Len())
	}
	st.why, st.joined = nil, true
	close(st.regained)
}

// regain takes one of the three ways, or says what stands in the way.
func (s *Store) regain(now time.Time) error {
	st := &s.standing
	if err := s.stale(); err != nil {
		return err
	}
	if s.isBrief(now) && s.unvouched(st.awaited) == "" {
		return nil
	}

	var why error
	for _, p := range s.peers() {
		if p.source.term == st.term && s.unvouched(append(p.source.members, p.name)) == "" {
			s.table.Inherit(p.source.past)
			return nil
		}
		if !p.counts(now) {
			continue
		}
		if p.vouched != st.term {
			why = fmt.Errorf("it is waiting for the peer at %s; if that lasts, check that the peer can reach it at %s", p.address, s.addresses[0])
		} else if why == nil && (p.latest().current() || p.contact() != heard) {
			why = fmt.Errorf("it is catching up with the peer at %s, and with that one's peers", p.address)
		}
	}

	if why = cmp.Or(why, s.searched(st.resumed, st.joined || st.waited > maxLoneliness)); why != nil || st.waited < loneliness {
		return cmp.Or(why, errSearching)
	}
	s.table.Missed(now, s.skew)
	if st.joined {
		s.log.Warn("no replica can tell what was accepted while this one was interrupted: requests signed before now are refused, and tokens without a time may be forgotten")
	}
	return nil
}

// needsTable reports whether a copy of a peer's table would help the member to
// become current. One that it has is of no use if it waits for a member that has
// since gone, whose last tokens only the peer may have.
func (s *Store) needsTable(p *peer, now time.Time) bool {
	st, said := &s.standing, p.latest()
	if st.why == nil || s.isBrief(now) || !said.current() || !said.Listed {
		return false
	}
	return p.source.term != st.term || slices.ContainsFunc(p.source.members, func(name string) bool {
		return s.unvouched([]string{name}) != "" && !slices.Contains(said.Members, name)
	})
}
