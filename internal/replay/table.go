package replay

import (
	"cmp"
	"log/slog"
	"sync/atomic"
	"time"
)

// A Table holds entries and horizons in memory, and on disk if it was opened with
// a directory. It has no clock: times are passed in.
//
// Entries with a time and those without have room of their own, so neither kind
// can push the other out.
type Table struct {
	options  Options
	log      *slog.Logger
	shards   []shard
	horizons horizons
	hashers  atomic.Pointer[[]Hasher]
	disk     *disk // nil for none
	stop     func()

	// Tokens that were accepted before any clock read floor may be missing.
	floor            atomic.Int64
	since            atomic.Int64 // when the table's memory begins
	forgotten        atomic.Int64 // the latest time of an untimed entry dropped early
	timedEvictions   atomic.Uint64
	untimedEvictions atomic.Uint64
	swept            int // the shard that the next sweep begins with
}

const (
	maxShards = 1024
	// minShardSize keeps a small table in one piece. Tokens spread unevenly
	// over small shards, and one would overflow long before the table is full.
	minShardSize = 1 << 15
)

// NewTable returns an empty table in memory. It needs a hasher, and to be told
// what it has missed.
func NewTable(o Options, log *slog.Logger) *Table {
	n := min(max(o.Capacity/minShardSize, 1), maxShards)
	t := &Table{options: o, log: log, shards: make([]shard, n)}
	t.horizons.of, t.horizons.limit = map[scope]Horizon{}, 1024+o.Capacity/16
	t.hashers.Store(new([]Hasher))
	for i := range t.shards {
		t.shards[i] = shard{table: t, capacity: (o.Capacity + i) / n, untimed: newUntimed()}
	}
	return t
}

// Missed says that the table may lack tokens that were accepted until now, by a
// clock that may be ahead by the given lead.
func (t *Table) Missed(now time.Time, lead time.Duration) {
	t.Inherit(Past{Floor: now.Add(lead).UnixMilli(), Since: now.UnixMilli()})
}

func (t *Table) shardOf(k Key) int { return int(k.ID % uint64(len(t.shards))) }

// lock returns the shard of a key, locked.
func (t *Table) lock(k Key) *shard {
	s := &t.shards[t.shardOf(k)]
	s.mu.Lock()
	return s
}

// Check returns a token's entry, unless it is known or a horizon covers it.
func (t *Table) Check(token Token, now time.Time) (e Entry, err error) {
	hashers := t.Hashers()
	for i := len(hashers) - 1; i >= 0; i-- {
		e = hashers[i].Entry(token, now)
		s := t.lock(e.Key)
		_, err = s.judge(e, now.UnixMilli())
		s.mu.Unlock()
		if err != nil {
			return e, err
		}
	}
	if horizon := t.floor.Load() + token.Skew.Milliseconds(); e.timed() && e.Time <= horizon {
		return e, HorizonError(horizon)
	}
	return e, nil
}

// Claim stores an entry that [Table.Check] has returned, unless a rival was
// quicker. To hear of the same claim again is no replay.
func (t *Table) Claim(e Entry, now time.Time) error {
	isNew, err := t.decide(e, now)
	if isNew {
		return t.save(e)
	}
	return err
}

func (t *Table) decide(e Entry, now time.Time) (isNew bool, _ error) {
	s := t.lock(e.Key)
	defer s.mu.Unlock()
	if held, err := s.judge(e, now.UnixMilli()); held || err != nil {
		return false, err
	}
	err := s.add(e, false, now.UnixMilli())
	return err == nil, err
}

func (t *Table) save(e Entry) error {
	return t.disk.append(func(b []byte) []byte { return appendEntry(b, e) })
}

// Release forgets an entry, if it is known by its own claim alone.
func (t *Table) Release(e Entry, now time.Time) {
	if t.release(e, now.UnixMilli()) {
		_ = t.disk.append(func(b []byte) []byte { return appendAs(b, kindRelease, e) }) // or else the token stays used
	}
}

func (t *Table) release(e Entry, now int64) (removed bool) {
	s := t.lock(e.Key)
	defer s.mu.Unlock()
	r, known := s.find(e.Key, now)
	if known && r.claim != 0 && r.claim == e.Claim {
		s.remove(r)
		return true
	}
	return false
}

// AwaitDisk returns once an entry could be saved. It waits while the disk hangs.
func (t *Table) AwaitDisk() { _ = t.disk.fault() }

// Ready is [Store.Ready].
func (t *Table) Ready(now time.Time) error {
	return cmp.Or(t.disk.fault(), ReadyAfter(t.floor.Load()+t.options.ClockSkew.Milliseconds(), now))
}

// expired takes a zero maxAge for an entry without a time.
func (t *Table) expired(time, maxAge, now int64) bool {
	life := cmp.Or(maxAge, t.options.Retention.Milliseconds())
	return life != 0 && time < now-life
}

// sweepSize bounds the timed entries that one sweep looks at, give or take a shard.
const sweepSize = 1 << 17

// Sweep drops expired entries. A large table needs several sweeps to get round.
func (t *Table) Sweep(at time.Time) {
	now := at.UnixMilli()
	for n, seen := 0, 0; n < len(t.shards) && seen < sweepSize; n++ {
		s := &t.shards[t.swept]
		t.swept = (t.swept + 1) % len(t.shards)
		for done := false; !done; { // a few at a time, so that claims go on
			s.mu.Lock()
			if done = s.expireUntimed(now, 256); done {
				seen += s.timed.size
				s.expireTimed(now)
			}
			s.mu.Unlock()
		}
	}
	t.horizons.sweep(func(time, maxAge int64) bool { return t.expired(time, maxAge, now) })
}

// Len returns the number of entries.
func (t *Table) Len() int {
	n := 0
	for i := range t.shards {
		s := &t.shards[i]
		s.mu.Lock()
		n += s.timed.size + s.untimed.entries.Len()
		s.mu.Unlock()
	}
	return n
}

// Reach returns how far back a token without a time is sure to be remembered.
func (t *Table) Reach(now time.Time) time.Duration {
	if t.since.Load() == 0 {
		return 0
	}
	reach := max(now.Sub(time.UnixMilli(max(t.since.Load(), t.forgotten.Load()))), 0)
	if t.options.Retention != 0 {
		return min(reach, t.options.Retention)
	}
	return reach
}

// evicted records that an entry was dropped early.
func (t *Table) evicted(e Entry) {
	count, effect := &t.untimedEvictions, "the oldest tokens of the busiest client can now be replayed"
	switch {
	case e.timed():
		count, effect = &t.timedEvictions, "the busiest client's window is now shorter"
	case t.options.RefuseWhenFull:
		effect = "the busiest client is refused until its oldest tokens expire"
	default:
		raise(&t.forgotten, e.Time)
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
