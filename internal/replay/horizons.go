package replay

import (
	"maps"
	"slices"
	"sync"
)

// A Horizon is a time up to which a table may have forgotten entries.
type Horizon struct {
	Type string
	// Client is the first half of a [Key], or zero for every client.
	Client uint64
	// MaxAge is as in the entries that the horizon covers.
	Time, MaxAge int64
}

// horizons answer for the entries that a table has dropped. One is raised before
// the shard that dropped the entry is unlocked.
type horizons struct {
	limit int // past this, a client's horizon becomes that of its type

	mu sync.RWMutex
	of map[scope]Horizon
}

type scope struct {
	typ    string
	client uint64
	timed  bool
}

// over returns the horizon that holds for an entry, or zero.
func (hs *horizons) over(e Entry) int64 {
	hs.mu.RLock()
	defer hs.mu.RUnlock()
	return max(hs.of[scope{e.Type, 0, e.timed()}].Time, hs.of[scope{e.Type, e.Key.Client, e.timed()}].Time)
}

func (hs *horizons) raise(h Horizon) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	hs.set(h)
}

func (hs *horizons) set(h Horizon) {
	s := scope{h.Type, h.Client, h.MaxAge != 0}
	if _, has := hs.of[s]; !has && len(hs.of) >= hs.limit {
		s.client, h.Client = 0, 0
	}
	if h.Time > hs.of[s].Time {
		hs.of[s] = h
	}
}

// sweep leaves each client's horizon to its type once it lies outside the window.
// There it refuses nobody, until the clock steps back or a reload widens the window.
func (hs *horizons) sweep(expired func(time, maxAge int64) bool) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	for s, h := range hs.of {
		if s.client != 0 && expired(h.Time, h.MaxAge) {
			delete(hs.of, s)
			h.Client = 0
			hs.set(h)
		}
	}
}

func (hs *horizons) all() []Horizon {
	hs.mu.RLock()
	defer hs.mu.RUnlock()
	return slices.Collect(maps.Values(hs.of))
}
