package replay

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// A Table holds entries and horizons in memory. It has no clock: times are
// passed in, as Unix milliseconds.
type Table struct {
	options Options
	log     *slog.Logger
	shards  []shard

	floor            atomic.Int64 // the horizon of every client of every type
	since            atomic.Int64 // when the table's memory begins
	forgotten        atomic.Int64 // the latest time of an untimed entry dropped early
	timedEvictions   atomic.Uint64
	untimedEvictions atomic.Uint64
}

const (
	maxShards = 16
	// minShardSize keeps a small table in one piece. Tokens spread unevenly
	// over small shards, and one would overflow long before the table is full.
	minShardSize = 1 << 15
)

// NewTable returns an empty table. It refuses every token that a predecessor
// could have accepted before start.
func NewTable(o Options, start time.Time, log *slog.Logger) *Table {
	n := min(max(o.Capacity/minShardSize, 1), maxShards)
	t := &Table{options: o, log: log, shards: make([]shard, n)}
	for i := range t.shards {
		t.shards[i].table = t
		t.shards[i].capacity = (o.Capacity + i) / n
	}
	t.Begin(start)
	return t
}

// Begin says that the table knows nothing of the time before start.
func (t *Table) Begin(start time.Time) {
	t.floor.Store(start.Add(t.options.ClockSkew).UnixMilli())
	t.since.Store(start.UnixMilli())
}

// lock returns the shard of a key, locked and with some expired entries gone.
func (t *Table) lock(k Key, now int64) *shard {
	s := &t.shards[k.ID%uint64(len(t.shards))]
	s.mu.Lock()
	s.expire(now, expiryBatch)
	return s
}

// Claim stores an entry, unless it is known or a horizon covers it.
func (t *Table) Claim(e Entry, now int64) error {
	s := t.lock(e.Key, now)
	defer s.mu.Unlock()
	if err := t.check(s, e); err != nil {
		return err
	}
	return s.add(e, false)
}

// Check is [Table.Claim] without the storing.
func (t *Table) Check(e Entry, now int64) error {
	s := t.lock(e.Key, now)
	defer s.mu.Unlock()
	return t.check(s, e)
}

func (t *Table) check(s *shard, e Entry) error {
	err := s.check(e)
	if err == nil && e.MaxAge != 0 && e.Time <= t.floor.Load() {
		return ErrHorizon
	}
	return err
}

// Ready is [Store.Ready].
func (t *Table) Ready(now time.Time) error { return ReadyAfter(t.floor.Load(), now) }

// Sweep drops all expired entries, a few at a time so that claims go on.
func (t *Table) Sweep(now int64) {
	for i := range t.shards {
		s := &t.shards[i]
		for done := false; !done; {
			s.mu.Lock()
			done = s.expire(now, 256)
			s.mu.Unlock()
		}
	}
}

// SweepRegularly gives memory back while no claims come, until stop is called.
func (t *Table) SweepRegularly() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var sweeper sync.WaitGroup
	sweeper.Go(func() {
		for tick := time.Tick(time.Second); ; {
			select {
			case <-tick:
				t.Sweep(time.Now().UnixMilli())
			case <-ctx.Done():
				return
			}
		}
	})
	return func() { cancel(); sweeper.Wait() }
}

// Len returns the number of entries.
func (t *Table) Len() int {
	n := 0
	for i := range t.shards {
		s := &t.shards[i]
		s.mu.Lock()
		n += s.size
		s.mu.Unlock()
	}
	return n
}

// Reach returns how far back a token without a time is sure to be remembered.
func (t *Table) Reach(now time.Time) time.Duration {
	reach := max(now.Sub(time.UnixMilli(max(t.since.Load(), t.forgotten.Load()))), 0)
	if t.options.Retention != 0 {
		return min(reach, t.options.Retention)
	}
	return reach
}

// evicted records that an entry with the given time was dropped early.
func (t *Table) evicted(timed bool, time int64) {
	count, effect := &t.untimedEvictions, "the oldest tokens of the busiest client can now be replayed"
	switch {
	case timed:
		count, effect = &t.timedEvictions, "the busiest client's window is now shorter"
	case t.options.RefuseWhenFull:
		effect = "the busiest client is refused until its oldest tokens expire"
	default:
		raise(&t.forgotten, time)
	}
	if count.Add(1) == 1 {
		t.log.Warn("the replay store is full: "+effect+"; raise replay.capacity", "capacity", t.options.Capacity)
	}
}

func raise(v *atomic.Int64, to int64) {
	for old := v.Load(); old < to && !v.CompareAndSwap(old, to); {
		old = v.Load()
	}
}
