package gossip

import (
	"context"
	"slices"
	"sync"
	"time"
)

// journalSize is how far a peer can fall behind before it needs the whole table.
const journalSize = 1 << 16

// A journal is what this member has lately allowed and released. All peers read the
// same one at their own pace, so a slow peer costs no memory.
type journal struct {
	mu    sync.Mutex
	ring  []note
	total uint64
	// All that was allowed from toldFrom on is known to the heard peers of told.
	told     *view
	toldFrom uint64
	grown    chan struct{} // closed at the next news; nil if nobody waits
}

type note struct {
	entry
	told     *view // whose heard peers have the entry already; nil for none
	released bool
}

func (j *journal) append(n note) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.ring == nil {
		j.ring = make([]note, journalSize) // whole, so that its growth is not taken for a leak
	}
	if !n.released && n.told != j.told {
		j.told, j.toldFrom = n.told, j.total
	}
	j.ring[j.total%journalSize] = n
	j.total++
	if j.grown != nil && (n.told == nil || len(n.told.heard) < len(n.told.peers)) {
		close(j.grown)
		j.grown = nil
	}
}

func (j *journal) length() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.total
}

// read moves the reply's cursor on, and adds what is news to the reader. The cursor
// stays if its notes have been overwritten. If there is no news and nothing more to
// read, it returns a channel to wait on.
func (j *journal) read(reply *message, reader *peer) (grown <-chan struct{}) {
	j.mu.Lock()
	defer j.mu.Unlock()
	reply.Length = j.total
	if j.told != nil && reply.Cursor >= j.toldFrom && slices.Contains(j.told.heard, reader) && j.total > journalSize {
		// However long the reader has been busy with a copy, it has lost nothing but releases.
		reply.Cursor = max(reply.Cursor, j.total-journalSize)
	}
	if reply.Cursor > j.total || j.total-reply.Cursor > journalSize {
		return nil
	}
	for ; reply.Cursor < j.total && len(reply.Entries)+len(reply.Released) < maxBatch; reply.Cursor++ {
		switch n := &j.ring[reply.Cursor%journalSize]; {
		case n.released:
			reply.Released = append(reply.Released, n.entry)
		case n.told == nil || !slices.Contains(n.told.heard, reader):
			reply.Entries = append(reply.Entries, n.entry)
		}
	}
	if reply.Entries != nil || reply.Released != nil {
		return nil
	}
	if j.grown == nil {
		j.grown = make(chan struct{})
	}
	return j.grown
}

// poll is read, after a wait for news if there is none.
func (j *journal) poll(ctx context.Context, reply *message, reader *peer) {
	if grown := j.read(reply, reader); grown != nil {
		select {
		case <-grown:
		case <-time.After(longPoll):
		case <-ctx.Done():
		}
		j.read(reply, reader)
	}
}
