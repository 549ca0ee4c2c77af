package gossip

import (
	"context"
	"sync"
	"time"

	"github.com/countersign/countersign/internal/replay"
)

// journalSize is how far a peer can fall behind before it needs the whole table.
const journalSize = 1 << 16

// A journal is the latest entries that this member has accepted. All peers read
// the same one at their own pace, so a slow peer costs no memory.
type journal struct {
	mu    sync.Mutex
	ring  []entry
	total uint64
	grown chan struct{} // closed at the next append; nil if nobody waits
}

func (j *journal) append(e replay.Entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.ring == nil {
		j.ring = make([]entry, journalSize) // whole, so that its growth is not taken for a leak
	}
	j.ring[j.total%journalSize] = entryOf(e)
	j.total++
	if j.grown != nil {
		close(j.grown)
		j.grown = nil
	}
}

func (j *journal) length() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.total
}

// read returns the entries that follow the first so many, and how many there
// are in all. It returns none if they have been overwritten.
func (j *journal) read(cursor uint64) (entries []entry, total uint64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if cursor > j.total || j.total-cursor > journalSize {
		return nil, j.total
	}
	entries = make([]entry, min(j.total-cursor, maxBatch))
	for i := range entries {
		entries[i] = j.ring[(cursor+uint64(i))%journalSize]
	}
	return entries, j.total
}

// await returns when there is more than cursor to read, or after a while.
func (j *journal) await(ctx context.Context, cursor uint64, atMost time.Duration) {
	j.mu.Lock()
	if j.total != cursor {
		j.mu.Unlock()
		return
	}
	if j.grown == nil {
		j.grown = make(chan struct{})
	}
	grown := j.grown
	j.mu.Unlock()

	select {
	case <-grown:
	case <-time.After(atMost):
	case <-ctx.Done():
	}
}
