package replay

import (
	"iter"
	"math/rand/v2"
	"sync/atomic"
)

// This file holds what tables need in order to share their knowledge.

// Decide is [Table.Claim] on behalf of another table, which has checked the
// entry first. The time when this table started does not count against it: the
// other answers for that. To hear of the same claim again is no replay.
func (t *Table) Decide(e Entry, now int64) error {
	s := t.lock(e.Key, now)
	defer s.mu.Unlock()
	if r, known := s.find(e); known && r.claim == e.Claim {
		return nil
	}
	if err := s.check(e); err != nil {
		return err
	}
	return s.add(e, false)
}

// Add remembers an entry that has been accepted. It returns [ErrReplay] if it
// knows of another claim to the token.
func (t *Table) Add(e Entry, now int64) error {
	s := t.lock(e.Key, now)
	defer s.mu.Unlock()
	if r, known := s.find(e); known && r.claim != e.Claim {
		return ErrReplay
	} else if known {
		return nil
	}
	// To take back what was evicted here would only push out something newer.
	if e.Time <= s.lane(e).horizon(e.Key.Client) {
		return nil
	}
	return s.add(e, true)
}

// A Horizon is a time up to which a table may have forgotten entries.
type Horizon struct {
	Type string
	// Client is the first half of a [Key], or zero for every client.
	Client uint64
	// MaxAge is as in the entries that the horizon covers.
	Time, MaxAge int64
}

// A Part is a piece of a table's content.
type Part struct {
	Horizons []Horizon
	Entries  []Entry
}

// Parts copies the table one shard at a time. Together the parts cover every
// entry that the table had when the first was asked for.
func (t *Table) Parts(now int64) iter.Seq[Part] {
	return func(yield func(Part) bool) {
		for i := range t.shards {
			if !yield(t.shards[i].part(now)) {
				return
			}
		}
	}
}

func (s *shard) part(now int64) (p Part) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p.Entries = make([]Entry, 0, s.size)
	for _, l := range s.lanes {
		maxAge := l.life
		if !l.timed {
			maxAge = 0
		}
		records := l.entries.Values()
		for i, id := range l.entries.Keys() {
			r := records[i]
			p.Entries = append(p.Entries, Entry{Key: Key{r.client, id}, Type: l.typ, Time: r.time, MaxAge: maxAge, Claim: r.claim})
		}
		if !l.timed && !s.table.options.RefuseWhenFull {
			continue // these horizons refuse nothing
		}
		all := Horizon{Type: l.typ, Time: l.floor, MaxAge: maxAge}
		add := func(client uint64, horizon int64) {
			if l.live(horizon, now) {
				p.Horizons = append(p.Horizons, Horizon{Type: l.typ, Client: client, Time: horizon, MaxAge: maxAge})
			} else {
				all.Time = max(all.Time, horizon)
			}
		}
		for client, a := range l.ranked {
			add(client, a.horizon)
		}
		for client, only := range l.singles {
			add(client, only.horizon)
		}
		p.Horizons = append(p.Horizons, all)
	}
	return p
}

// Raise takes over the horizons of another table. Call it after that table's
// entries have been added, since those that a horizon covers are not kept.
func (t *Table) Raise(h Horizon) {
	// The other table may be sharded differently, so every shard must know.
	for i := range t.shards {
		s := &t.shards[i]
		s.mu.Lock()
		s.raise(h)
		s.mu.Unlock()
	}
}

func (s *shard) raise(h Horizon) {
	e := Entry{Key: Key{Client: h.Client, ID: rand.Uint64()}, Type: h.Type, Time: h.Time, MaxAge: h.MaxAge} //nolint:gosec // no secret
	l := s.lane(e)
	if h.Client == 0 {
		l.floor = max(l.floor, h.Time)
		return
	}
	if l.account(h.Client).size() == 0 {
		_ = s.add(e, true) // a placeholder, which holds the account open
	}
	a := l.account(h.Client)
	a.horizon = max(a.horizon, h.Time)
	s.settle(h.Client, a)
}

// A Past is how far back a table's knowledge goes.
type Past struct {
	Floor, Since, Forgotten int64
}

// Past returns how far back the table's knowledge goes.
func (t *Table) Past() Past { return Past{t.floor.Load(), t.since.Load(), t.forgotten.Load()} }

// Inherit extends the table's past by that of another, all of whose parts it
// has taken in.
func (t *Table) Inherit(p Past) {
	lower(&t.floor, p.Floor)
	lower(&t.since, p.Since)
	raise(&t.forgotten, p.Forgotten)
}

func lower(v *atomic.Int64, to int64) {
	for old := v.Load(); old > to && !v.CompareAndSwap(old, to); {
		old = v.Load()
	}
}
