package replay

import (
	"bytes"
	"slices"
)

// maxHashers is how many clusters that were founded apart can meet.
const maxHashers = 16

// Hashers returns those that the table's entries were made with. The result is
// shared: do not change it.
//
// A hasher must outlive the server secret, or a rotation would forget every token.
// So it is handed on with the entries. There are several only when tables that
// began apart have met. Then the first makes new entries, and a token is looked up
// under all.
func (t *Table) Hashers() []Hasher { return *t.hashers.Load() }

// Learn adds to the hashers.
func (t *Table) Learn(more ...Hasher) {
	for _, h := range more {
		if t.learn(h) {
			_ = t.disk.append(func(b []byte) []byte { return appendHasher(b, h) }) // a failure stays with the disk
		}
	}
}

func (t *Table) learn(h Hasher) (isNew bool) {
	for {
		old := t.hashers.Load()
		at, known := slices.BinarySearchFunc(*old, h, func(a, b Hasher) int { return bytes.Compare(a[:], b[:]) })
		if known || at == maxHashers {
			return false
		}
		list := slices.Insert(slices.Clone(*old), at, h)
		if t.hashers.CompareAndSwap(old, new(list[:min(len(list), maxHashers)])) {
			return true
		}
	}
}
