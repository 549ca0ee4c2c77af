package replay

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"sync/atomic"
	"time"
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
	if err := f.extend(); err != nil {
		return err
	}
	return f.append(nil)
}

func (f *file) writeHeader() error {
	f.touched = time.Now().UnixMilli()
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

// append with no item only notes the time. That must follow whatever changes the
// file's own times, since a change that it does not explain shows a restored copy.
func (f *file) append(item []byte) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("%s has been cut short, or its disk has failed", f.Name())
		}
	}()
	defer func() { f.store(touchedAt, time.Now().UnixMilli()) }()
	if f.end+int64(len(item)) > f.windowAt+windowSize {
		if err := f.extend(); err != nil {
			return err
		}
	}
	end := f.end + int64(copy(f.window[f.end-f.windowAt:], item))
	f.store(endAt, end)
	f.end = end
	return nil
}

// store sets a number of the header in one step, so that a kill finds the old one or the new.
func (f *file) store(at int, n int64) {
	var word uint64
	le.PutUint64((*[8]byte)(unsafe.Pointer(&word))[:], uint64(n))    //nolint:gosec // the file's byte order
	atomic.StoreUint64((*uint64)(unsafe.Pointer(&f.head[at])), word) //nolint:gosec // aligned
}

func (f *file) close() error {
	unmap(f.head)
	unmap(f.window)
	return f.Close()
}
