package gossip

import (
	"errors"
	"time"

	"github.com/countersign/countersign/internal/replay"
)

// pace is the pause between reads of a journal. Without confirmation it is about how
// long a token takes to spread. It grows with the cluster, which keeps a member's
// reads a second constant.
func (s *Store) pace() time.Duration {
	return min(2500*time.Microsecond*time.Duration(len(s.peers())), 100*time.Millisecond)
}

// follow keeps the table up with what a peer allows without asking.
func (p *peer) follow() {
	f := follower{line: line{peer: p}}
	defer f.hangUp()
	for pause := time.Duration(0); sleep(p.ctx, pause); {
		at := p.store.observe()
		more, err := f.step(at)
		switch {
		case err != nil:
			f.hangUp()
			pause = longPoll
		case more:
			pause = 0
		case !at.current: // these reads are answered at once
			pause = 100 * time.Millisecond
		default:
			pause = p.store.pace()
		}
	}
}

type follower struct {
	line
	cursor uint64
}

// step reads once, and reports whether there is more to read.
func (f *follower) step(at moment) (more bool, err error) {
	p := f.peer
	reply, err := f.call(&message{Op: opRead, Cursor: f.cursor, Vouch: !at.current}, patience)
	if err != nil {
		return false, err
	}
	p.store.absorb(reply)
	f.cursor, more = reply.Cursor, reply.Cursor != reply.Length
	if more && len(reply.Entries)+len(reply.Released) == 0 { // the journal has moved on
		p.copyDue.Store(true)
		more = false
	}
	// Until the peer has us in its view, a copy would have to be made again.
	if needed := p.note(reply, at, false); needed || p.copyDue.Load() && (at.current || reply.Listed) {
		return true, f.copyTable()
	}
	return more, nil
}

func (f *follower) copyTable() (err error) {
	p, s := f.peer, f.peer.store
	select {
	case s.copying <- struct{}{}:
		defer func() { <-s.copying }()
	case <-p.ctx.Done():
		return p.ctx.Err()
	}
	at := s.observe()
	if due := p.copyDue.Swap(false); !due && at.current {
		return nil // another peer's table has served
	}
	defer func() {
		if err != nil {
			p.copyDue.Store(true)
		}
	}()

	m, err := f.call(&message{Op: opCopy, Vouch: !at.current}, patience)
	for ; err == nil && !m.Final; m, err = f.stream.receive(patience) {
		s.absorb(m)
	}
	if err != nil {
		return err
	}
	if m.Past == nil {
		return errors.New("the peer's table has no end")
	}
	s.absorb(m)
	s.metrics.copies.Inc()
	f.cursor, m.Length = m.Cursor, m.Cursor
	p.note(m, at, true)
	return nil
}

func (s *Store) absorb(m *message) {
	s.table.Learn(m.Hashers...)
	now := s.host.now()
	for _, e := range m.Entries {
		s.table.Add(e.local(), now)
	}
	s.release(m.Released, now)
	for _, h := range m.Horizons {
		s.table.Raise(replay.Horizon{Type: h.Type, Client: h.Client, Time: h.Time, MaxAge: h.MaxAge})
	}
}

func (s *Store) release(entries []entry, now time.Time) {
	for _, e := range entries {
		s.table.Release(e.local(), now)
	}
}

// note takes in what a peer has said of itself, in reply to a request that was made
// at the given moment. It reports whether the peer's table is needed.
func (p *peer) note(reply *message, asked moment, isCopy bool) (needsTable bool) {
	s := p.store
	now := s.host.now()
	reply.Entries, reply.Released = nil, nil
	if reply.Timeout == 0 {
		reply.Members = s.counting(now) // a peer of the first release does not say
	}
	p.said.Store(reply)

	s.standing.mu.Lock()
	defer s.standing.mu.Unlock()
	s.notice(now)
	switch {
	case !reply.Listed:
		p.vouched, p.source = 0, source{}
	case !asked.current && !p.copyDue.Load() && reply.Cursor == reply.Length:
		if p.vouched = asked.term; isCopy && reply.current() {
			p.source = source{asked.term, reply.Members, replay.Past{Floor: reply.Past.Floor, Since: reply.Past.Since, Forgotten: reply.Past.Forgotten}}
		}
	}
	s.catchUp(now)
	return s.needsTable(p, now)
}

// counting returns the names of the peers that count.
func (s *Store) counting(now time.Time) (names []string) {
	for _, p := range s.peers() {
		if p.counts(now) {
			names = append(names, p.name)
		}
	}
	return names
}
