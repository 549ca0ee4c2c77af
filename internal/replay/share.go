package replay

import (
	"iter"
	"time"
)

// This file holds what tables need in order to share their knowledge.

// Decide is [Table.Claim] on behalf of another table. What this one has missed, or
// cannot save, does not count against the entry: the other answers for that.
func (t *Table) Decide(e Entry, now time.Time) error {
	isNew, err := t.decide(e, now)
	if isNew {
		_ = t.save(e)
	}
	return err
}

// Add remembers an entry that may have been accepted elsewhere.
func (t *Table) Add(e Entry, now time.Time) {
	if t.add(e, now.UnixMilli()) {
		_ = t.save(e)
	}
}

func (t *Table) add(e Entry, now int64) (isNew bool) {
	s := t.lock(e.Key)
	defer s.mu.Unlock()
	r, known := s.find(e.Key, now)
	switch {
	case known && (e.timed() && !s.entry(r).timed() || e.timed() == s.entry(r).timed() && r.time() < e.Time && (r.claim != e.Claim || e.Claim == 0)):
		// One ID has been claimed at two times, and the later must be covered.
		s.remove(r)
		e.Claim = 0
	case known:
		if r.claim != 0 && r.claim != e.Claim {
			s.seal(r) // or else the release of its claim would forget this one
		}
		return false
	case e.Time <= t.horizons.over(e):
		return false // to take back what was dropped here would only push out something newer
	}
	if !t.expired(e.Time, e.MaxAge, now) && s.add(e, true, now) == nil {
		return true
	}
	if e.timed() {
		t.horizons.raise(Horizon{Type: e.Type, Time: e.Time, MaxAge: e.MaxAge})
	}
	return false
}

// Entries copies the table one shard at a time. With the horizons and the past as
// they are afterwards, they cover all that it had when the first was asked for.
func (t *Table) Entries() iter.Seq[[]Entry] {
	return func(yield func([]Entry) bool) {
		var entries []Entry // reused
		for i := range t.shards {
			if entries = t.shards[i].appendEntries(entries[:0]); !yield(entries) {
				return
			}
		}
	}
}

func (s *shard) appendEntries(entries []Entry) []Entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	for r := range s.timed.all() {
		entries = append(entries, s.entry(r))
	}
	for _, r := range s.untimed.entries.Values() {
		entries = append(entries, s.entry(r))
	}
	return entries
}

// Horizons returns those of the entries that the table has dropped.
func (t *Table) Horizons() []Horizon { return t.horizons.all() }

// Raise takes over a horizon of another table. Call it after that table's entries
// have been added, since those that a horizon covers are not kept.
func (t *Table) Raise(h Horizon) {
	if h.MaxAge != 0 || t.options.RefuseWhenFull {
		t.horizons.raise(h)
	}
}

// A Past is how far back a table's knowledge goes.
type Past struct {
	Floor, Since, Forgotten int64
}

// Past returns how far back the table's knowledge goes.
func (t *Table) Past() Past { return Past{t.floor.Load(), t.since.Load(), t.forgotten.Load()} }

// Inherit takes over the past of a table that has missed nothing since, and whose
// content this one has taken in. It lowers no horizon.
func (t *Table) Inherit(p Past) {
	raise(&t.floor, p.Floor)
	t.since.Store(p.Since)
	raise(&t.forgotten, p.Forgotten)
	_ = t.disk.append(func(b []byte) []byte { return appendPast(b, t.Past()) }) // a failure stays with the disk
}
