package replay

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// A disk keeps a table in a file: all that it knew at some time, and then each
// addition. It is written anew once a ninth of it is out of date, since a start
// takes longest over those items.
//
// The methods that a table calls do nothing on a nil disk.
type disk struct {
	table    *Table
	path     string
	flags    uint32
	folder   *os.File // locked
	crowded  chan struct{}
	warnings rate.Sometimes

	mu      sync.Mutex
	file    *file // changed by tend alone
	buffer  []byte
	items   int
	tidyAt  int   // the items at which the file may be due to be written anew
	unsaved bool  // there are items that may not have reached the disk
	err     error // why the file lacks something; only writing it anew ends that
}

const (
	tableName = "replay.table"
	// slack keeps a small table from being written anew all the time.
	slack = 1 << 15
	// touchTakes is how far a file's own time may lie past that in its header.
	touchTakes = 100 * time.Millisecond
)

func (t *Table) openDisk(shared bool, now time.Time) (err error) {
	dir := t.options.Directory
	d := &disk{table: t, path: filepath.Join(dir, tableName), crowded: make(chan struct{}, 1), warnings: rate.Sometimes{Interval: time.Minute}}
	if shared {
		d.flags = flagShared
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if d.folder, err = lockFolder(dir); err != nil {
		return err
	}
	err = d.load(now)
	if err == nil && d.items > 3*(t.options.Capacity+slack) { // the capacity has been lowered
		err = d.rewrite()
	}
	if err != nil {
		if d.file != nil {
			_ = d.file.close()
		}
		return errors.Join(err, d.folder.Close())
	}
	t.disk = d
	return nil
}

// load reads the file into the table, and takes it over.
func (d *disk) load(now time.Time) error {
	t := d.table
	f, err := os.OpenFile(d.path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		d.missed(now, 0)
		return d.rewrite()
	} else if err != nil {
		return err
	}
	d.file = &file{File: f}
	unusable := func(why error) error {
		return fmt.Errorf("%s: %w; to start with an empty table, move the file away", d.path, why)
	}
	was, err := readHeader(f)
	if err != nil {
		return unusable(err)
	}
	var length int64
	if d.items, length, err = t.readItems(f, now.UnixMilli()); err != nil {
		return unusable(err)
	}
	if d.file.header, err = d.header(f, headerSize+length); err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}

	is := d.file.header
	copied := was.inode != is.inode || changedAt(info).After(time.UnixMilli(was.touched).Add(touchTakes))
	crashed := was.flags&flagClosed == 0 && (was.boot != is.boot || is.boot == [16]byte{})
	switch {
	case is.end < was.end && !crashed:
		return unusable(fmt.Errorf("it is torn or damaged at byte %d of %d", is.end, was.end))
	case crashed:
		t.log.Warn("the machine went down before the replay table was closed, so its last tokens may be lost", "file", d.path)
	case copied:
		t.log.Warn("the replay table is a copy or has been changed from outside, so it may lack tokens", "file", d.path)
	case was.flags == d.flags || was.flags == d.flags|flagClosed:
		return errors.Join(d.file.prepare(), f.Sync())
	}
	if was.flags&flagShared != 0 {
		d.missed(now, t.options.ClockSkew)
	} else {
		d.missed(now, 0)
	}
	// The horizon must be on disk before the header says that nothing is missing.
	past := appendPast(nil, t.Past())
	if _, err := f.WriteAt(past, is.end); err != nil {
		return err
	}
	d.file.end += int64(len(past))
	return cmp.Or(f.Sync(), d.file.prepare(), f.Sync())
}

// missed leaves a shared table to learn from its peers what it has missed.
func (d *disk) missed(now time.Time, lead time.Duration) {
	if d.flags&flagShared == 0 {
		d.table.Missed(now, lead)
	}
}

func (d *disk) header(f *os.File, end int64) (header, error) {
	info, err := f.Stat()
	if err != nil {
		return header{}, err
	}
	return header{flags: d.flags, inode: inodeOf(info), boot: bootID(), end: end}, nil
}

// append adds the item that encode appends to its argument.
func (d *disk) append(encode func([]byte) []byte) error {
	if d == nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.err != nil {
		return d.err
	}
	// Twice what a table can hold. It is reached only if the file cannot be written anew.
	if d.items > 4*(d.table.options.Capacity+slack) {
		return d.fail(errors.New("it has reached its limit, and has yet to be written anew"))
	}
	d.buffer = encode(d.buffer[:0])
	if err := d.file.append(d.buffer); err != nil {
		return d.fail(err)
	}
	if d.items, d.unsaved = d.items+1, true; d.items == d.tidyAt {
		select {
		case d.crowded <- struct{}{}:
		default:
		}
	}
	return nil
}

// fail needs the lock.
func (d *disk) fail(err error) error {
	if d.err == nil {
		d.table.log.Error("requests are refused until the replay table can be written", "error", err.Error())
	}
	d.err = fmt.Errorf("the replay table cannot be written: %w", err)
	return d.err
}

func (d *disk) fault() error {
	if d == nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.err
}

// tend sends the latest items to the disk, and writes the file anew when that is due.
func (d *disk) tend() {
	live := d.table.Len() + len(d.table.Horizons())
	d.mu.Lock()
	d.tidyAt = live + live/8 + slack
	due, unsaved, end := d.items >= d.tidyAt, d.unsaved, d.file.end
	d.unsaved = false
	d.mu.Unlock()

	unlocked := d.unlocked()
	err := cmp.Or(unlocked, d.intact(end))
	if err == nil && unsaved {
		err = d.file.Sync()
	}
	if err != nil {
		d.mu.Lock()
		_ = d.fail(err)
		d.mu.Unlock()
	}
	if unlocked != nil {
		return
	}
	broken := d.fault() != nil
	if !due && !broken {
		return
	}
	switch err := d.rewrite(); {
	case err == nil && broken:
		d.table.log.Info("the replay table can be written again")
	case err != nil && !broken:
		d.warnings.Do(func() {
			d.table.log.Warn("the replay table's file cannot be written anew, so it grows", "error", err.Error())
		})
	}
}

// unlocked reports that the folder has been removed. Another process may have its successor.
func (d *disk) unlocked() error {
	held, heldErr := d.folder.Stat()
	if there, err := os.Stat(d.folder.Name()); heldErr != nil || err != nil || !os.SameFile(held, there) {
		return fmt.Errorf("%s has been removed or replaced; restart the server", d.folder.Name())
	}
	return nil
}

// intact reports a file that somebody has removed, replaced or cut short.
func (d *disk) intact(end int64) error {
	info, err := os.Stat(d.path)
	if err == nil && (inodeOf(info) != d.file.inode || info.Size() < end) {
		err = fmt.Errorf("%s has been replaced or cut short", d.path)
	}
	return err
}

// rewrite replaces the file by one that holds what the table knows now. Claims go
// on meanwhile, and what they add to the old file is carried over.
func (d *disk) rewrite() (err error) {
	d.mu.Lock()
	old, from, itemsBefore := d.file, int64(0), d.items
	if old != nil {
		from = old.end
	}
	d.mu.Unlock()

	f, err := os.OpenFile(d.path+".new", os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	next := &file{File: f}
	defer func() {
		if d.file != next {
			_, _ = next.close(), os.Remove(f.Name())
		}
	}()
	if next.header, err = d.header(f, headerSize); err != nil {
		return err
	}
	if _, err := f.Write(next.bytes()); err != nil {
		return err
	}
	items, err := d.table.writeItems(f)
	if err = cmp.Or(err, f.Sync()); err != nil {
		return err
	}

	if err := func() error {
		d.mu.Lock()
		defer d.mu.Unlock()
		if old != nil {
			if _, err := io.CopyN(f, io.NewSectionReader(old, from, old.end-from), old.end-from); err != nil {
				return err
			}
		}
		if next.end, err = f.Seek(0, io.SeekCurrent); err != nil {
			return err
		}
		if err := next.prepare(); err != nil {
			return err
		}
		if err := os.Rename(f.Name(), d.path); err != nil {
			return err
		}
		d.file, d.items, d.unsaved, d.err = next, items+d.items-itemsBefore, true, nil
		return next.append(nil)
	}(); err != nil {
		return err
	}
	if old != nil {
		_ = old.close()
	}
	return d.folder.Sync()
}

// close says in the header that the file is whole, once it is.
func (d *disk) close() error {
	if d == nil {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	err := cmp.Or(d.intact(d.file.end), d.file.Sync(), d.folder.Sync())
	if err == nil {
		d.file.flags |= flagClosed
		err = cmp.Or(d.file.writeHeader(), d.file.Sync())
	}
	d.err = fs.ErrClosed
	return errors.Join(err, d.file.close(), d.folder.Close())
}
