package gossip

import (
	"errors"
	"time"

	"github.com/countersign/countersign/internal/replay"
)

// pace is the pause between reads of a journal, and so about how long a token
// takes to spread. It grows with the cluster, which keeps a member's reads a
// second constant. Without confirmation, spreading is the only defence.
func (s *Store) pace() time.Duration {
	step := 5 * time.Millisecond
	if !s.config.Confirm {
		step /= 2
	}
	return min(step*time.Duration(len(s.peers())), 100*time.Millisecond)
}

// follow keeps the table up with what a peer accepts.
func (p *peer) follow() {
	f := follower{line: line{peer: p}, behind: true}
	defer f.hangUp()
	for pause := time.Duration(0); sleep(p.ctx, pause); {
		more, err := f.step()
		if wasFailing := p.failing.Swap(err != nil); err != nil && !wasFailing && p.ctx.Err() == nil {
			p.store.log.Warn("a peer's tokens cannot be read", "peer", p.name, "error", err.Error())
		}
		switch {
		case err != nil:
			f.hangUp()
			pause = 250 * time.Millisecond
		case more:
			pause = 0
		default:
			pause = p.store.pace()
		}
	}
}

type follower struct {
	line
	cursor uint64
	behind bool // the journal cannot bring us up to date
}

// step reads once, and reports whether there is more to read.
func (f *follower) step() (more bool, err error) {
	if f.behind = f.peer.recopy.Swap(false) || f.behind; f.behind {
		return true, f.copyTable()
	}
	asked := time.Now()
	reply, err := f.call(&message{Op: opRead, Cursor: f.cursor}, patience)
	if err != nil {
		return false, err
	}
	f.peer.store.absorb(reply)
	more = reply.Cursor != reply.Length
	f.cursor, f.behind = reply.Cursor, more && len(reply.Entries) == 0
	f.peer.note(reply, asked, !more)
	f.peer.drained.Store(reply.Leaving && !more)
	return more, nil
}

func (f *follower) copyTable() error {
	p, s := f.peer, f.peer.store
	// A first, empty exchange keeps a stalled peer from holding up the others.
	if _, err := f.call(&message{Op: opAsk}, maxPause); err != nil {
		return err
	}
	select {
	case s.copying <- struct{}{}:
		defer func() { <-s.copying }()
	case <-p.ctx.Done():
		return p.ctx.Err()
	}

	asked := time.Now()
	m, err := f.call(&message{Op: opCopy}, patience)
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
	if m.Joined { // otherwise its past is only the start of its process
		s.table.Inherit(replay.Past{Floor: m.Past.Floor, Since: m.Past.Since, Forgotten: m.Past.Forgotten})
	}
	s.metrics.copies.Inc()
	f.cursor, f.behind = m.Cursor, false
	p.note(m, asked, false)
	p.serving.Store(m.Joined)
	p.copied.Store(true)
	return nil
}

func (s *Store) absorb(m *message) {
	s.hashers.learn(m.Hashers...)
	now := time.Now().UnixMilli()
	for _, e := range m.Entries {
		_ = s.table.Add(e.local(), now) // a rival claim is as good a reason to refuse
	}
	for _, h := range m.Horizons {
		s.table.Raise(replay.Horizon{Type: h.Type, Client: h.Client, Time: h.Time, MaxAge: h.MaxAge})
	}
}

// note decides from a reply whether we are in step with the peer: it has had us
// in its view for a whole handover, and we have read all that it accepted
// until then. A peer that has yet to serve has accepted nothing.
func (p *peer) note(reply *message, asked time.Time, caughtUp bool) {
	p.stepMu.Lock()
	defer p.stepMu.Unlock()
	switch {
	case !reply.Listed:
		p.listedAt = time.Time{}
		p.inStep.Store(false)
	case !reply.Joined:
		p.inStep.Store(true)
	case p.listedAt.IsZero():
		p.listedAt = time.Now()
	case caughtUp && asked.Sub(p.listedAt) > p.store.handover():
		p.inStep.Store(true)
	}
}

// doubt makes the peer prove anew that we are in step.
func (p *peer) doubt() { p.note(&message{}, time.Time{}, false) }
