package replay

import (
	"container/heap"
	"math"
	"slices"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// untimed holds a shard's entries without a time, and knows whose they are.
//
// They expire in the order in which they came, and a lookup refreshes none. So the
// oldest of all is also the oldest of its client.
type untimed struct {
	entries *simplelru.LRU[uint64, record] // by ID
	// A client that has entries is in one of these. Where clients are many, such as
	// phones, most have one entry, and its ID takes a third of an account's memory.
	singles map[uint64]uint64
	ranked  map[uint64]*account
	ranking ranking
}

func newUntimed() untimed {
	// The shard decides what to evict, so the LRU's own limit is never reached.
	entries, _ := simplelru.NewLRU[uint64, record](math.MaxInt, nil)
	return untimed{entries: entries, singles: map[uint64]uint64{}, ranked: map[uint64]*account{}}
}

func (u *untimed) held(client uint64) int {
	if a := u.ranked[client]; a != nil {
		return len(a.ids)
	}
	if _, ok := u.singles[client]; ok {
		return 1
	}
	return 0
}

// oldest returns the oldest entry of a client that has any.
func (u *untimed) oldest(client uint64) record {
	id := u.singles[client]
	if a := u.ranked[client]; a != nil {
		id = a.ids[0]
	}
	r, _ := u.entries.Peek(id)
	return r
}

// largest returns the client with the most entries. If all have one, the oldest goes.
func (u *untimed) largest() (client uint64) {
	if len(u.ranking) > 0 {
		return u.ranking[0].client
	}
	_, r, _ := u.entries.GetOldest()
	return r.client
}

func (u *untimed) add(r record) {
	u.entries.Add(r.id, r)
	if a := u.ranked[r.client]; a != nil {
		a.ids = append(a.ids, r.id)
		heap.Fix(&u.ranking, a.rank)
	} else if first, ok := u.singles[r.client]; ok {
		delete(u.singles, r.client)
		u.ranked[r.client] = &account{client: r.client, ids: []uint64{first, r.id}}
		heap.Push(&u.ranking, u.ranked[r.client])
	} else {
		u.singles[r.client] = r.id
	}
}

func (u *untimed) remove(r record) {
	u.entries.Remove(r.id)
	a := u.ranked[r.client]
	if a == nil {
		delete(u.singles, r.client)
		return
	}
	if a.remove(r.id); len(a.ids) > 1 {
		heap.Fix(&u.ranking, a.rank)
		return
	}
	heap.Remove(&u.ranking, a.rank)
	delete(u.ranked, r.client)
	u.singles[r.client] = a.ids[0]
}

// renew replaces a record. The LRU takes that for a use, so the account must too.
func (u *untimed) renew(r record) {
	u.remove(r)
	u.add(r)
}

func (s *shard) addUntimed(r record, accepted bool) error {
	u := &s.untimed
	if u.entries.Len() >= s.capacity {
		victim := u.largest()
		most, own := u.held(victim), u.held(r.client)
		// Under RefuseWhenFull, to lose an entry shuts a client out. So the victim
		// must be clearly larger.
		unfair := s.table.options.RefuseWhenFull && most <= own+1
		if unfair && !accepted {
			return ErrFull
		}
		if unfair && own > 0 || most > 1 && most == own {
			victim = r.client
		}
		oldest := u.oldest(victim)
		if accepted && r.time() < oldest.time() && (victim == r.client || most == 1) {
			s.dropped(r, r.client) // to take it would only push out something newer
			return nil
		}
		s.dropped(oldest, victim)
		u.remove(oldest)
	}
	u.add(r)
	return nil
}

// expireUntimed drops up to limit entries whose time is over, and reports whether
// that was all.
func (s *shard) expireUntimed(now int64, limit int) (done bool) {
	for range limit {
		_, oldest, ok := s.untimed.entries.GetOldest()
		if !ok || !s.table.expired(oldest.time(), 0, now) {
			return true
		}
		s.untimed.remove(oldest)
	}
	return false
}

// An account is the entries of a client that has several.
type account struct {
	client uint64
	ids    []uint64 // oldest first
	spent  int      // the room before ids that they have left behind
	rank   int      // its index in the ranking
}

// remove is quick for the oldest and for recent IDs. Memory goes back once a third
// of it is unused.
func (a *account) remove(id uint64) {
	if a.ids[0] != id {
		i := len(a.ids) - 1
		for a.ids[i] != id {
			i--
		}
		a.ids = slices.Delete(a.ids, i, i+1)
	} else if a.ids, a.spent = a.ids[1:], a.spent+1; 2*a.spent >= len(a.ids) {
		a.ids, a.spent = slices.Clone(a.ids), 0
	}
}

// A ranking is a container/heap of accounts, with the largest on top.
type ranking []*account

func (r ranking) Len() int           { return len(r) }
func (r ranking) Less(i, j int) bool { return len(r[i].ids) > len(r[j].ids) }

func (r ranking) Swap(i, j int) {
	r[i], r[j] = r[j], r[i]
	r[i].rank, r[j].rank = i, j
}

func (r *ranking) Push(x any) {
	a := x.(*account)
	a.rank = len(*r)
	*r = append(*r, a)
}

func (r *ranking) Pop() any {
	last := len(*r) - 1
	a := (*r)[last]
	(*r)[last], *r = nil, (*r)[:last]
	return a
}
