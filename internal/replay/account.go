package replay

import "slices"

// An account is one client's share of a lane. It exists while it has entries.
type account struct {
	client  uint64
	lane    *lane
	horizon int64    // the latest time of an entry dropped early
	ids     []uint64 // ids[head:] are the entries, oldest first
	head    int32
	rank    int32 // index in the shard's ranking
}

func (a *account) size() int {
	if a == nil {
		return 0
	}
	return len(a.ids) - int(a.head)
}

// pop removes the oldest entry. Memory goes back once half of it is unused.
func (a *account) pop() Key {
	key := Key{Client: a.client, ID: a.ids[a.head]}
	if a.head++; int(a.head) > a.size() {
		a.ids, a.head = slices.Clone(a.ids[a.head:]), 0
	}
	return key
}

// A ranking is a container/heap with the largest account on top.
type ranking []*account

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
	(*r)[last] = nil
	*r = (*r)[:last]
	return a
}
