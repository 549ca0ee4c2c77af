package replay

import (
	"container/heap"
	"slices"
)

// An account is one client's share of a lane. It just fills a size class of 48 bytes.
type account struct {
	lane    *lane
	horizon int64    // the latest time of an entry dropped early
	ids     []uint64 // ids[head:] are the entries, oldest first
	head    int32
	rank    int32 // index in the shard's ranking, or unranked
}

// A single is an account with one entry, at a third of the memory. Where clients
// are many, such as phones, most accounts are of this kind.
type single struct {
	id      uint64
	horizon int64
}

// account returns a client's account, which may be empty. Changes to it count
// once it is passed to [shard.settle].
func (l *lane) account(client uint64) *account {
	if a := l.ranked[client]; a != nil {
		return a
	}
	a := &account{lane: l, rank: unranked}
	if only, ok := l.singles[client]; ok {
		a.ids, a.horizon = append(make([]uint64, 0, 2), only.id), only.horizon
	}
	return a
}

// settle files a client's account by its size. An empty one closes, and leaves its
// horizon to the lane.
func (s *shard) settle(client uint64, a *account) {
	l := a.lane
	switch many, ranked := a.size() > 1, a.rank != unranked; {
	case many && ranked:
		heap.Fix(&s.ranking, int(a.rank))
		return
	case many:
		heap.Push(&s.ranking, a)
		l.ranked[client] = a
	case ranked:
		heap.Remove(&s.ranking, int(a.rank))
		delete(l.ranked, client)
	}
	if a.size() == 1 {
		l.singles[client] = single{a.ids[a.head], a.horizon}
		return
	}
	delete(l.singles, client)
	if a.size() == 0 {
		l.floor = max(l.floor, a.horizon)
	}
}

func (a *account) size() int { return len(a.ids) - int(a.head) }

// pop removes the oldest entry. Memory goes back once a third of it is unused.
func (a *account) pop() (id uint64) {
	id = a.ids[a.head]
	if a.head++; 2*int(a.head) >= a.size() {
		a.ids, a.head = slices.Clone(a.ids[a.head:]), 0
	}
	return id
}

// A ranking is a container/heap of the accounts that have several entries, with
// the largest on top.
type ranking []*account

const unranked = -1

func (r ranking) Len() int           { return len(r) }
func (r ranking) Less(i, j int) bool { return r[i].size() > r[j].size() }

func (r ranking) Swap(i, j int) {
	r[i], r[j] = r[j], r[i]
	r[i].rank, r[j].rank = int32(i), int32(j)
}

func (r *ranking) Push(x any) {
	a := x.(*account)
	a.rank = int32(len(*r))
	*r = append(*r, a)
}

func (r *ranking) Pop() any {
	last := len(*r) - 1
	a := (*r)[last]
	a.rank, (*r)[last] = unranked, nil
	*r = (*r)[:last]
	return a
}
