package replay

import (
	"iter"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"unsafe"
)

// A flat is a hash table of records by their ID, with linear probing. A large one
// lies outside Go's heap, since the collector lets as much garbage gather as there
// is live data, which would double its cost.
type flat struct {
	slots []record
	size  int
	// salt keeps another table's order from being this one's, in which a copy
	// would pile up at one end.
	salt uint64
	free func()
}

const (
	minSlots = 16
	// offHeapSlots is where a mapping of its own begins to pay.
	offHeapSlots = 1 << 10
)

func (f *flat) home(id uint64) int {
	i, _ := bits.Mul64(id*f.salt, uint64(len(f.slots)))
	return int(i)
}

func (f *flat) after(i int) int {
	if i+1 == len(f.slots) {
		return 0
	}
	return i + 1
}

// seek returns the slot that holds an ID, or else the empty one that would.
func (f *flat) seek(id uint64) int {
	i := f.home(id)
	for !f.slots[i].empty() && f.slots[i].id != id {
		i = f.after(i)
	}
	return i
}

func (f *flat) get(id uint64) (r record, ok bool) {
	if f.size > 0 {
		r = f.slots[f.seek(id)]
	}
	return r, !r.empty()
}

// put keeps the table from a half to three quarters full, while it grows.
func (f *flat) put(r record) {
	if 4*(f.size+1) > 3*len(f.slots) {
		f.resize(2 * f.size)
	}
	slot := &f.slots[f.seek(r.id)]
	if slot.empty() {
		f.size++
	}
	*slot = r
}

// remove drops a record that is there, and moves up those that had passed over it.
func (f *flat) remove(id uint64) {
	hole := f.seek(id)
	for i := f.after(hole); !f.slots[i].empty(); i = f.after(i) {
		home := f.home(f.slots[i].id)
		if hole < i && (home <= hole || home > i) || i < home && home <= hole {
			f.slots[hole], hole = f.slots[i], i
		}
	}
	f.slots[hole] = record{}
	f.size--
}

// removeIf gives memory back, if it leaves few records.
func (f *flat) removeIf(over func(record) bool) {
	for i := range f.slots {
		for !f.slots[i].empty() && over(f.slots[i]) {
			f.remove(f.slots[i].id)
		}
	}
	if len(f.slots) > max(4*f.size, minSlots) {
		f.resize(2 * f.size)
	}
}

func (f *flat) all() iter.Seq[record] {
	return func(yield func(record) bool) {
		for _, r := range f.slots {
			if !r.empty() && !yield(r) {
				return
			}
		}
	}
}

func (f *flat) resize(n int) {
	old := *f
	f.slots, f.free = f.allocate(max(n, minSlots))
	if f.salt == 0 {
		f.salt = rand.Uint64() | 1 //nolint:gosec // the IDs are keyed hashes already
	}
	for r := range old.all() {
		f.slots[f.seek(r.id)] = r
	}
	if old.free != nil {
		old.free()
	}
}

// allocate returns empty slots, which last until they are freed or f is garbage.
func (f *flat) allocate(n int) (slots []record, free func()) {
	if n >= offHeapSlots {
		if memory, err := mapMemory(n * int(unsafe.Sizeof(record{}))); err == nil {
			cleanup := runtime.AddCleanup(f, unmap, memory)
			return unsafe.Slice((*record)(unsafe.Pointer(&memory[0])), n), func() { cleanup.Stop(); unmap(memory) } //nolint:gosec // a record holds no pointer
		}
	}
	return make([]record, n), nil
}
