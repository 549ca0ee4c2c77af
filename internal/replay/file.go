package replay

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"sync/atomic"
	"unsafe"
)

// A file takes items through memory that it shares with the kernel. So an item
// costs no system call, and is safe from a kill as soon as it has been copied.
type file struct {
	*os.File
	header
	head     []byte // the mapped header
	window   []byte // the mapped room, which begins at windowAt
	windowAt int64
}

const (
	windowSize = 256 << 10
	pageSize   = 64 << 10 // a multiple of any machine's
)

// prepare cuts off what lies past the items, and makes room for more.
func (f *file) prepare() (err error) {
	if err := errors.Join(f.Truncate(f.end), f.writeHeader()); err != nil {
		return err
	}
	if f.head, err = mapFile(f.File, 0, headerSize); err != nil {
		return err
	}
	return f.extend()
}

func (f *file) writeHeader() error {
	_, err := f.WriteAt(f.bytes(), 0)
	return err
}

// extend writes the room before it maps it, so that a full disk is an error here
// and not a fault later.
func (f *file) extend() error {
	at := f.end / pageSize * pageSize
	if _, err := f.WriteAt(zeros[:at+windowSize-f.end], f.end); err != nil {
		return err
	}
	window, err := mapFile(f.File, at, windowSize)
	if err != nil {
		return err
	}
	unmap(f.window)
	f.window, f.windowAt = window, at
	return nil
}

var zeros [windowSize]byte

func (f *file) append(item []byte) (err error) {
	if f.end+int64(len(item)) > f.windowAt+windowSize {
		if err := f.extend(); err != nil {
			return err
		}
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("%s has been cut short, or its disk has failed", f.Name())
		}
	}()
	end := f.end + int64(copy(f.window[f.end-f.windowAt:], item))

	// One store, so that a kill finds the old end or the new.
	var word uint64
	le.PutUint64((*[8]byte)(unsafe.Pointer(&word))[:], uint64(end))     //nolint:gosec // the file's byte order
	atomic.StoreUint64((*uint64)(unsafe.Pointer(&f.head[endAt])), word) //nolint:gosec // aligned
	f.end = end
	return nil
}

func (f *file) close() error {
	unmap(f.head)
	unmap(f.window)
	return f.Close()
}
