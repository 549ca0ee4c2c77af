package replay

import (
	"cmp"
	"math"
	"slices"
)

// This file drops timed entries. They are kept in no order and in no client's
// account, which is what makes them small. So they go in batches, after a look at all.

// expireTimed drops the entries whose time is over. They leave a horizon too.
func (s *shard) expireTimed(now int64) {
	if now <= s.due {
		return
	}
	s.due = math.MaxInt64
	latest := make([]int64, len(s.classes))
	s.timed.removeIf(func(r record) bool {
		if maxAge := s.classes[r.class()].maxAge; !s.table.expired(r.time(), maxAge, now) {
			s.due = min(s.due, r.time()+min(maxAge, maxTime))
			return false
		}
		latest[r.class()] = max(latest[r.class()], r.time())
		return true
	})
	s.timedHeld.Store(int64(s.timed.size))
	for i, c := range s.classes {
		s.table.horizons.raise(Horizon{Type: c.typ, Time: latest[i], MaxAge: c.maxAge})
	}
}

// timedFull lets a shard use the room that others have left. Tokens spread a little
// unevenly, and a whole batch would otherwise go before the table is full.
func (t *Table) timedFull() bool {
	var held int64
	for i := range t.shards {
		held += t.shards[i].timedHeld.Load()
	}
	return held >= int64(t.options.Capacity)
}

// makeRoom frees a part of a full shard. It takes the oldest entries of whoever
// holds the most, so a flood shortens the flooder's window and nobody else's.
func (s *shard) makeRoom(now int64) {
	if s.expireTimed(now); s.capacity-s.timed.size > s.capacity/64 {
		return
	}
	type candidate struct {
		record
		newer int // how many of its client's entries are
	}
	all := make([]candidate, 0, s.timed.size)
	for r := range s.timed.all() {
		all = append(all, candidate{record: r})
	}
	slices.SortFunc(all, func(a, b candidate) int {
		if a.client != b.client {
			return cmp.Compare(a.client, b.client)
		}
		return cmp.Compare(b.stamp, a.stamp)
	})
	for i := 1; i < len(all); i++ {
		if all[i].client == all[i-1].client {
			all[i].newer = all[i-1].newer + 1
		}
	}
	slices.SortFunc(all, func(a, b candidate) int {
		if a.newer != b.newer {
			return b.newer - a.newer
		}
		return cmp.Compare(a.stamp, b.stamp)
	})

	for _, c := range all[:max(s.capacity/16, 1)] {
		// Horizons for single entries would take more room than they had freed.
		if c.newer == 0 {
			s.dropped(c.record, 0)
		} else {
			s.dropped(c.record, c.client)
		}
		s.timed.remove(c.id)
	}
}
