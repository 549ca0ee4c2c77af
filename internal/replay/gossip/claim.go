package gossip

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/countersign/countersign/internal/replay"
)

// Claim implements [replay.Store].
func (s *Store) Claim(ctx context.Context, t replay.Token) error {
	for {
		before, err := s.awaitCurrent(ctx)
		if err != nil {
			return err
		}
		hashers := s.table.Hashers()
		if err := s.attempt(ctx, t, before.now); err != nil {
			return err
		}
		// If the member was interrupted, the answers that it got are out of date.
		if s.observe().term == before.term && slices.Equal(hashers, s.table.Hashers()) {
			return s.ctx.Err()
		}
	}
}

func (s *Store) attempt(ctx context.Context, t replay.Token, now time.Time) error {
	defer s.underWay.enter().Done()
	e, err := s.table.Check(t, now)
	if err != nil {
		return err
	}
	var told *view
	if s.config.Confirm {
		if told, err = s.confirm(ctx, e, now); errors.Is(err, replay.ErrReplay) {
			s.Release(t) // the rival may yet be released, and this claim must not then stand in for it
		}
	} else {
		err = s.table.Claim(e, now)
	}
	if err == nil {
		s.journal.append(note{entry: entryOf(e), told: told})
	}
	return err
}

// confirm has every member record an entry. It returns the view whose heard peers
// have all done so, if there is one.
//
// Any order would be safe. But if rivals reached the members in different orders,
// both could lose. So they go down the token's ranking, up to a member that all
// others ask too. Whoever wins there asks the rest at once.
func (s *Store) confirm(ctx context.Context, e replay.Entry, now time.Time) (told *view, _ error) {
	v := s.view.Load()
	told = v
	if len(v.heard) < len(v.peers) {
		s.metrics.fallbacks.Inc()
	}
	ranking, atOnce := v.ranking(s.name, e.Key), 1
	for len(ranking) > 0 {
		questions := make([]*question, 0, 16)
		for _, p := range ranking[:atOnce] {
			if p != nil {
				questions = append(questions, p.ask(ctx, &e))
			} else if err := s.table.Claim(e, now); err != nil {
				return nil, err
			}
		}
		final := ranking[0] == nil
		for _, q := range questions {
			switch a := q.await(); {
			case errors.Is(a.err, errSilent):
				s.metrics.fallbacks.Inc()
				told = nil
			case a.err != nil:
				return nil, a.err
			default:
				final = final || a.final
			}
		}
		if ranking = ranking[atOnce:]; final {
			atOnce = len(ranking)
		}
	}
	return told, nil
}

// ranking returns the heard peers in a token's order, with nil for the member itself.
func (v *view) ranking(self string, k replay.Key) []*peer {
	name := func(p *peer) string {
		if p == nil {
			return self
		}
		return p.name
	}
	ranking := append(slices.Clip(v.heard), nil)
	slices.SortFunc(ranking, func(a, b *peer) int { return cmp.Compare(score(name(b), k), score(name(a), k)) })
	return ranking
}

// Release implements [replay.Store].
func (s *Store) Release(t replay.Token) {
	now := s.host.now()
	for _, h := range s.table.Hashers() {
		e := h.Entry(t, now)
		s.table.Release(e, now)
		s.journal.append(note{entry: entryOf(e), released: true})
		for _, p := range s.view.Load().heard {
			p.release(&e)
		}
	}
}

// underWay counts claims, so that one can wait for those that have begun.
type underWay struct {
	mu     sync.Mutex
	claims *sync.WaitGroup // since the latest drain began
}

func (u *underWay) enter() *sync.WaitGroup {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.claims = cmp.Or(u.claims, new(sync.WaitGroup))
	u.claims.Add(1)
	return u.claims
}

// drain returns when all claims that began before it have ended.
func (u *underWay) drain() {
	next := new(sync.WaitGroup)
	next.Add(1) // so that a later drain waits for these claims too
	defer next.Done()
	u.mu.Lock()
	begun := u.claims
	u.claims = next
	if u.mu.Unlock(); begun != nil {
		begun.Wait()
	}
}
