package replay

import (
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// A shard is a part of a table, with its own lock and room. A token always goes to
// the same shard. The caller of any method here holds the lock.
type shard struct {
	table    *Table
	capacity int // for each of the two kinds

	mu      sync.Mutex
	classes []class
	timed   flat
	due     int64 // no timed entry expires before this
	untimed untimed

	timedHeld atomic.Int64 // timed.size, for the other shards to read
}

// A class is what many entries have in common.
type class struct {
	typ    string
	maxAge int64
}

// A record is an entry in 32 bytes.
type record struct {
	id, client, claim uint64
	stamp             uint64 // the time, and in the low bits the index of the class
}

const (
	classBits = 16
	maxTime   = 1<<(64-classBits) - 1
)

func (r record) empty() bool { return r.stamp == 0 }
func (r record) time() int64 { return int64(r.stamp >> classBits) }
func (r record) class() int  { return int(uint16(r.stamp)) }

var errUnfit = errors.New("the token's time or kind does not fit the replay store")

func (s *shard) record(e Entry) (record, error) {
	c := class{e.Type, e.MaxAge}
	i := slices.Index(s.classes, c)
	if e.Time < 1 || e.Time > maxTime || e.MaxAge < 0 || i < 0 && len(s.classes) == 1<<classBits {
		return record{}, errUnfit
	}
	if i < 0 {
		i, s.classes = len(s.classes), append(s.classes, c)
	}
	return record{e.Key.ID, e.Key.Client, e.Claim, uint64(e.Time)<<classBits | uint64(i)}, nil
}

func (s *shard) entry(r record) Entry {
	c := s.classes[r.class()]
	return Entry{Key: Key{r.client, r.id}, Type: c.typ, Time: r.time(), MaxAge: c.maxAge, Claim: r.claim}
}

// find looks among both kinds, because a reload can change whether a scheme's
// tokens have a time.
func (s *shard) find(k Key, now int64) (r record, known bool) {
	s.expireUntimed(now, 4)
	if r, known = s.timed.get(k.ID); known {
		e := s.entry(r)
		if !s.table.expired(e.Time, e.MaxAge, now) {
			return r, true
		}
		// The next sweep may be seconds away, and the ID is free for a later time.
		s.table.horizons.raise(Horizon{Type: e.Type, Time: e.Time, MaxAge: e.MaxAge})
		s.timed.remove(r.id)
	}
	return s.untimed.entries.Peek(k.ID)
}

// judge says whether the shard has this very claim, or else why it cannot take it.
func (s *shard) judge(e Entry, now int64) (held bool, _ error) {
	if r, known := s.find(e.Key, now); known && r.claim != 0 && r.claim == e.Claim {
		return true, nil
	} else if known {
		return false, ErrReplay
	}
	switch horizon := s.table.horizons.over(e); {
	case e.timed() && e.Time <= horizon:
		return false, HorizonError(horizon)
	case !e.timed() && s.table.options.RefuseWhenFull && horizon != 0 && !s.table.expired(horizon, 0, now):
		// This may be one of the entries that the client has lost.
		return false, ErrFull
	}
	return false, nil
}

// add stores an entry that the shard does not have. One that has been accepted
// elsewhere must be kept, whatever that costs.
func (s *shard) add(e Entry, accepted bool, now int64) error {
	r, err := s.record(e)
	switch {
	case err != nil:
		return err
	case !e.timed():
		return s.addUntimed(r, accepted)
	case s.timed.size >= s.capacity && s.table.timedFull():
		s.makeRoom(now)
	}
	s.timed.put(r)
	s.timedHeld.Store(int64(s.timed.size))
	s.due = min(s.due, e.Time+min(e.MaxAge, math.MaxInt64-maxTime))
	return nil
}

// seal keeps a record from being released.
func (s *shard) seal(r record) {
	if r.claim = 0; s.classes[r.class()].maxAge != 0 {
		s.timed.put(r)
	} else {
		s.untimed.renew(r)
	}
}

func (s *shard) remove(r record) {
	if s.classes[r.class()].maxAge != 0 {
		s.timed.remove(r.id)
	} else {
		s.untimed.remove(r)
	}
}

// dropped notes that a record goes before its time. Its horizon is that of the
// given client, or of all.
func (s *shard) dropped(r record, client uint64) {
	e := s.entry(r)
	if e.timed() || s.table.options.RefuseWhenFull {
		s.table.horizons.raise(Horizon{Type: e.Type, Client: client, Time: e.Time, MaxAge: e.MaxAge})
	}
	s.table.evicted(e)
}
