package replay

import (
	"math"
	"slices"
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
	// floor is the horizon of every client, and covers the entries that
	// no account answers for any more. It lies outside the window and refuses
	// nobody, until the clock steps back or a reload widens the window.
	floor   int64
	entries *simplelru.LRU[uint64, record] // by Key.ID
	// A client that has entries is in one of these.
	singles map[uint64]single
	ranked  map[uint64]*account
}

// expiryBatch bounds the cleaning that a single claim does.
const expiryBatch = 4

// check returns why e cannot be accepted, or nil. The caller holds the lock, as
// for every method below.
func (s *shard) check(e Entry) error {
	if _, known := s.find(e); known {
		return ErrReplay
	}
	switch l := s.lane(e); {
	case l.timed && e.Time <= l.horizon(e.Key.Client):
		return ErrHorizon
	case !l.timed && s.table.options.RefuseWhenFull && l.live(l.horizon(e.Key.Client), e.Time):
		// This may be one of the entries that the client has lost.
		return ErrFull
	}
	return nil
}

// find looks in both lanes of the type, because a reload can change whether a
// scheme's tokens have a time.
func (s *shard) find(e Entry) (r record, known bool) {
	for _, l := range s.lanes {
		if l.typ == e.Type && !known {
			r, known = l.entries.Peek(e.Key.ID)
		}
	}
	return r, known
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
	entries, _ := simplelru.NewLRU[uint64, record](math.MaxInt, nil)
	l := &lane{typ: e.Type, timed: timed, life: e.MaxAge, entries: entries, singles: map[uint64]single{}, ranked: map[uint64]*account{}}
	if !timed {
		l.life = s.table.options.Retention.Milliseconds()
	}
	s.lanes = append(s.lanes, l)
	return l
}

func (l *lane) expired(time, now int64) bool {
	return l.life != 0 && time < now-l.life
}

func (l *lane) live(horizon, now int64) bool { return horizon != 0 && !l.expired(horizon, now) }

func (l *lane) horizon(client uint64) int64 {
	if a := l.ranked[client]; a != nil {
		return max(l.floor, a.horizon)
	}
	return max(l.floor, l.singles[client].horizon)
}

// add stores an entry that the shard does not have. One that has been accepted
// elsewhere must be kept, whatever that costs.
func (s *shard) add(e Entry, accepted bool) error {
	l := s.lane(e)
	if s.size >= s.capacity {
		victim, fair := s.victim(l.account(e.Key.Client))
		if !fair && !accepted {
			return ErrFull
		}
		s.evict(victim)
	}

	a := l.account(e.Key.Client)
	a.ids = append(a.ids, e.Key.ID)
	s.settle(e.Key.Client, a)
	l.entries.Add(e.Key.ID, record{e.Key.Client, e.Time, e.Claim})
	s.size++
	return nil
}

// victim picks the account that makes room for an entry of the claimant. If that
// is not fair, the claimant should be refused instead.
func (s *shard) victim(claimant *account) (victim *account, fair bool) {
	largest := s.largest()
	switch {
	case !largest.lane.timed && s.table.options.RefuseWhenFull:
		// To lose an entry shuts this account out, so it must be clearly larger.
		if largest.size() > claimant.size()+1 {
			return largest, true
		}
		if claimant.size() > 0 {
			return claimant, claimant.lane.timed
		}
		return largest, false
	case largest.size() > 1 && largest.size() == claimant.size():
		return claimant, true
	}
	return largest, true
}

// largest returns the account with the most entries. If all have one, the victim
// will close and leave its horizon to its lane. The oldest entry of the fullest
// lane costs the others least.
func (s *shard) largest() *account {
	if len(s.ranking) > 0 {
		return s.ranking[0]
	}
	l := slices.MaxFunc(s.lanes, func(a, b *lane) int { return a.entries.Len() - b.entries.Len() })
	_, oldest, _ := l.entries.GetOldest()
	return l.account(oldest.client)
}

// evict drops an account's oldest entry before its time.
func (s *shard) evict(a *account) {
	oldest, _ := a.lane.entries.Peek(a.ids[a.head])
	a.horizon = max(a.horizon, oldest.time)
	s.table.evicted(a.lane.timed, oldest.time)
	s.drop(oldest.client, a)
}

// expire drops up to limit entries of each lane whose time is over, and
// reports whether that was all.
func (s *shard) expire(now int64, limit int) (done bool) {
	done = true
	for _, l := range s.lanes {
		for n := 0; ; n++ {
			_, oldest, ok := l.entries.GetOldest()
			if !ok || !l.expired(oldest.time, now) {
				break
			}
			// An account stays open while its horizon is live. Otherwise one
			// client could push its own horizon onto everybody.
			a := l.account(oldest.client)
			if !l.expired(a.horizon, now) {
				break
			}
			if n == limit {
				done = false
				break
			}
			if l.timed {
				l.floor = max(l.floor, oldest.time)
			}
			s.drop(oldest.client, a)
		}
	}
	return done
}

// drop removes the oldest entry of a client's account.
func (s *shard) drop(client uint64, a *account) {
	a.lane.entries.Remove(a.pop())
	s.size--
	s.settle(client, a)
}
