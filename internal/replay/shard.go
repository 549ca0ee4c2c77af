package replay

import (
	"container/heap"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A shard is an independent part of a table, with its own lock, room and
// horizons. A token always goes to the same shard, so each keeps the promise
// for its own tokens.
type shard struct {
	table    *Table
	capacity int

	mu      sync.Mutex
	size    int
	lanes   []*lane
	ranking ranking
}

// A lane holds entries that live equally long: the timed or the untimed ones
// of one scheme type. They expire in about the order in which they came.
//
// Nothing ever refreshes an entry, so the lane's oldest entry is also the
// oldest of its account.
type lane struct {
	typ   string
	timed bool
	// life is the retention, or the longest MaxAge seen.
	life int64
	// floor is the horizon of every client, and covers the timed entries that
	// no account answers for any more. It lies outside the window and refuses
	// nobody, until the clock steps back or a reload widens the window.
	floor    int64
	entries  *simplelru.LRU[Key, int64]
	accounts map[uint64]*account
}

// expiryBatch bounds the cleaning that a single claim does.
const expiryBatch = 4

// claim is check and add in one step. The caller holds the lock, as for every
// method below.
func (s *shard) claim(e Entry, now int64) error {
	s.expire(now, expiryBatch)
	if err := s.check(e); err != nil {
		return err
	}
	return s.add(e)
}

// check returns why e cannot be accepted, or nil.
func (s *shard) check(e Entry) error {
	if s.contains(e) {
		return ErrReplay
	}
	l := s.lane(e)
	a := l.accounts[e.Key.Client]
	switch {
	case l.timed && (e.Time <= max(l.floor, s.table.floor.Load()) || a != nil && e.Time <= a.horizon):
		return errHorizon
	case !l.timed && s.table.options.RefuseWhenFull && a != nil && a.horizon != 0 && !l.expired(a.horizon, e.Time):
		// This may be one of the entries that the client has lost.
		return ErrFull
	}
	return nil
}

// contains looks in both lanes of the type, because a reload can change
// whether a scheme's tokens have a time.
func (s *shard) contains(e Entry) bool {
	for _, l := range s.lanes {
		if l.typ == e.Type && l.entries.Contains(e.Key) {
			return true
		}
	}
	return false
}

// lane returns the lane for e, made ready to keep it long enough.
func (s *shard) lane(e Entry) *lane {
	timed := e.MaxAge != 0
	for _, l := range s.lanes {
		if l.typ == e.Type && l.timed == timed {
			l.life = max(l.life, e.MaxAge)
			return l
		}
	}
	// The shard decides what to evict, so the LRU's own limit is never reached.
	entries, _ := simplelru.NewLRU[Key, int64](math.MaxInt, nil)
	l := &lane{typ: e.Type, timed: timed, life: e.MaxAge, entries: entries, accounts: map[uint64]*account{}}
	if !timed {
		l.life = s.table.options.Retention.Milliseconds()
	}
	s.lanes = append(s.lanes, l)
	return l
}

func (l *lane) expired(time, now int64) bool {
	return l.life != 0 && time < now-l.life
}

// add stores an entry that the shard does not have.
func (s *shard) add(e Entry) error {
	l := s.lane(e)
	if s.size >= s.capacity {
		victim := s.victim(l.accounts[e.Key.Client])
		if victim == nil {
			return ErrFull
		}
		s.evict(victim)
	}

	a := l.accounts[e.Key.Client]
	if a == nil {
		a = &account{client: e.Key.Client, lane: l}
		l.accounts[a.client] = a
		heap.Push(&s.ranking, a)
	}
	a.ids = append(a.ids, e.Key.ID)
	heap.Fix(&s.ranking, int(a.rank))
	l.entries.Add(e.Key, e.Time)
	s.size++
	return nil
}

// victim picks the account that makes room for an entry of the claimant, who
// may have no account yet. It returns nil if none may.
func (s *shard) victim(claimant *account) *account {
	largest := s.ranking[0]
	switch {
	case !largest.lane.timed && s.table.options.RefuseWhenFull:
		// To lose an entry shuts this account out, so it must be clearly larger.
		if largest.size() > claimant.size()+1 {
			return largest
		}
		if claimant != nil && claimant.lane.timed {
			return claimant
		}
		return nil
	case largest.size() == 1:
		// The account will close and leave its horizon to the whole lane. The
		// oldest entry costs the others least.
		key, _, _ := largest.lane.entries.GetOldest()
		return largest.lane.accounts[key.Client]
	case largest.size() == claimant.size():
		return claimant
	}
	return largest
}

// evict drops an account's oldest entry before its time.
func (s *shard) evict(a *account) {
	time, _ := a.lane.entries.Peek(Key{Client: a.client, ID: a.ids[a.head]})
	a.horizon = max(a.horizon, time)
	s.table.evicted(a.lane.timed, time)
	s.drop(a)
}

// expire drops up to limit entries of each lane whose time is over, and
// reports whether that was all.
func (s *shard) expire(now int64, limit int) (done bool) {
	done = true
	for _, l := range s.lanes {
		for n := 0; ; n++ {
			key, time, ok := l.entries.GetOldest()
			if !ok || !l.expired(time, now) {
				break
			}
			// An account stays open while its horizon is live. Otherwise one
			// client could push its own horizon onto everybody.
			a := l.accounts[key.Client]
			if !l.expired(a.horizon, now) {
				break
			}
			if n == limit {
				done = false
				break
			}
			l.floor = max(l.floor, time)
			s.drop(a)
		}
	}
	return done
}

// drop removes an account's oldest entry, and with the last one the account.
func (s *shard) drop(a *account) {
	l := a.lane
	l.entries.Remove(a.pop())
	s.size--
	if a.size() > 0 {
		heap.Fix(&s.ranking, int(a.rank))
		return
	}
	l.floor = max(l.floor, a.horizon)
	heap.Remove(&s.ranking, int(a.rank))
	delete(l.accounts, a.client)
}
