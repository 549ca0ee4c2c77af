package replay

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"runtime"

	"golang.org/x/sync/errgroup"
)

// The table's file is a header, then items, then zeros that hold room for more.
// Numbers are little-endian, and sums are CRC-32C.
//
//	header   0  magic
//	        20  version, 4 bytes
//	        24  flags, 4 bytes
//	        28  the file's inode number, 8 bytes
//	        36  a hash of the machine's boot ID, 16 bytes; zeros if it has none
//	        52  the sum of all that, 4 bytes
//	        56  where the items end, 8 bytes
//	        64  when the file was last changed, in Unix milliseconds, 8 bytes
//	item        its kind, the length of its body in 2 bytes, the body, the sum of those
//
// A later release must go on reading version 1.
const (
	magic         = "countersign replay\n\x00"
	formatVersion = 1
	headerSize    = 72
	endAt         = 56
	touchedAt     = 64
)

const (
	flagClosed = 1 << iota // all has reached the disk, and nothing has been accepted since
	flagShared             // other replicas accept tokens too
)

// The kinds of item, with their bodies.
const (
	kindEntry   = 1 + iota // client, ID and claim in 8 bytes each, time and maxAge as varints, type
	kindHorizon            // the same, with zero for the ID and the claim
	kindHasher             // 32 bytes
	kindPast               // floor, since and forgotten in 8 bytes each
	kindRelease            // as an entry
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

type header struct {
	flags   uint32
	inode   uint64
	boot    [16]byte
	end     int64
	touched int64
}

func (h header) bytes() []byte {
	b := le.AppendUint32(le.AppendUint32([]byte(magic), formatVersion), h.flags)
	b = append(le.AppendUint64(b, h.inode), h.boot[:]...)
	b = le.AppendUint32(b, crc32.Checksum(b, castagnoli))
	return le.AppendUint64(le.AppendUint64(b, uint64(h.end)), uint64(h.touched))
}

func readHeader(r io.Reader) (header, error) {
	var b [headerSize]byte
	_, err := io.ReadFull(r, b[:])
	switch {
	case err != nil && !isEnd(err):
		return header{}, err
	case !bytes.HasPrefix(b[:], []byte(magic)):
		return header{}, errors.New("it is not a replay table of countersign")
	case err == nil && le.Uint32(b[20:]) != formatVersion:
		return header{}, fmt.Errorf("it has format version %d, and this release reads only %d", le.Uint32(b[20:]), formatVersion)
	case err != nil || le.Uint32(b[52:]) != crc32.Checksum(b[:52], castagnoli):
		return header{}, errors.New("its header is damaged")
	}
	return header{le.Uint32(b[24:]), le.Uint64(b[28:]), [16]byte(b[36:]), int64(le.Uint64(b[endAt:])), int64(le.Uint64(b[touchedAt:]))}, nil
}

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// appendItem wraps the body that fill appends.
func appendItem(b []byte, kind byte, fill func([]byte) []byte) []byte {
	start := len(b)
	b = fill(append(b, kind, 0, 0))
	le.PutUint16(b[start+1:], uint16(len(b)-start-3))
	return le.AppendUint32(b, crc32.Checksum(b[start:], castagnoli))
}

func appendAs(b []byte, kind byte, e Entry) []byte {
	return appendItem(b, kind, func(b []byte) []byte {
		b = le.AppendUint64(le.AppendUint64(le.AppendUint64(b, e.Key.Client), e.Key.ID), e.Claim)
		return append(binary.AppendVarint(binary.AppendVarint(b, e.Time), e.MaxAge), e.Type...)
	})
}

func appendEntry(b []byte, e Entry) []byte { return appendAs(b, kindEntry, e) }

func appendHorizon(b []byte, h Horizon) []byte {
	return appendAs(b, kindHorizon, Entry{Key: Key{Client: h.Client}, Type: h.Type, Time: h.Time, MaxAge: h.MaxAge})
}

func appendHasher(b []byte, h Hasher) []byte {
	return appendItem(b, kindHasher, func(b []byte) []byte { return append(b, h[:]...) })
}

func appendPast(b []byte, p Past) []byte {
	return appendItem(b, kindPast, func(b []byte) []byte {
		return le.AppendUint64(le.AppendUint64(le.AppendUint64(b, uint64(p.Floor)), uint64(p.Since)), uint64(p.Forgotten))
	})
}

// writeItems writes all that the table knows, and counts the items.
func (t *Table) writeItems(w io.Writer) (items int, err error) {
	var b []byte
	for entries := range t.Entries() {
		for _, e := range entries {
			b = appendEntry(b, e)
		}
		if _, err := w.Write(b); err != nil {
			return 0, err
		}
		b, items = b[:0], items+len(entries)
	}
	for _, h := range t.Horizons() {
		b, items = appendHorizon(b, h), items+1
	}
	for _, h := range t.Hashers() {
		b, items = appendHasher(b, h), items+1
	}
	_, err = w.Write(appendPast(b, t.Past()))
	return items + 1, err
}

// readItems takes in the items up to the first that is not whole, and returns their
// number and length. To store entries takes far longer than to read them, so several
// readers go through the file, each for some of the shards.
func (t *Table) readItems(from io.ReaderAt, now int64) (items int, length int64, err error) {
	n := min(runtime.GOMAXPROCS(0), len(t.shards), 4)
	var readers errgroup.Group
	for i := range n {
		readers.Go(func() error {
			r := itemReader{table: t, now: now, takes: func(k Key) bool { return t.shardOf(k)%n == i }}
			count, size, err := r.read(io.NewSectionReader(from, headerSize, math.MaxInt64-headerSize))
			if i == 0 {
				items, length = count, size
			}
			return err
		})
	}
	err = readers.Wait()
	return items, length, err
}

type itemReader struct {
	table *Table
	now   int64
	takes func(Key) bool
	typ   string // of the latest entry, which the next one mostly has too
}

func (ir *itemReader) read(from io.Reader) (items int, length int64, _ error) {
	r := bufio.NewReaderSize(from, 1<<17) // which holds the longest item
	for {
		item, err := r.Peek(3)
		if err == nil {
			item, err = r.Peek(3 + int(le.Uint16(item[1:])) + 4)
		}
		if isEnd(err) {
			return items, length, nil
		} else if err != nil {
			return 0, 0, err
		}
		summed := item[:len(item)-4]
		if le.Uint32(item[len(summed):]) != crc32.Checksum(summed, castagnoli) || !ir.take(item[0], summed[3:]) {
			return items, length, nil
		}
		_, _ = r.Discard(len(item)) // it has been peeked at
		items, length = items+1, length+int64(len(item))
	}
}

func (ir *itemReader) take(kind byte, body []byte) (ok bool) {
	t := ir.table
	switch {
	case kind == kindHasher && len(body) == len(Hasher{}):
		t.Learn(Hasher(body))
		return true
	case kind == kindPast && len(body) == 24:
		t.Inherit(Past{int64(le.Uint64(body)), int64(le.Uint64(body[8:])), int64(le.Uint64(body[16:]))})
		return true
	case kind != kindEntry && kind != kindHorizon && kind != kindRelease || len(body) < 24:
		return false
	}
	key, rest := Key{le.Uint64(body), le.Uint64(body[8:])}, body[24:]
	var times [2]int64
	for i := range times {
		var n int
		if times[i], n = binary.Varint(rest); n <= 0 {
			return false
		}
		rest = rest[n:]
	}
	if !ir.takes(key) {
		return true
	}
	if ir.typ != string(rest) {
		ir.typ = string(rest)
	}
	switch e := (Entry{Key: key, Type: ir.typ, Time: times[0], MaxAge: times[1], Claim: le.Uint64(body[16:])}); kind {
	case kindEntry:
		t.add(e, ir.now)
	case kindRelease:
		t.release(e, ir.now)
	default:
		t.Raise(Horizon{Type: e.Type, Client: key.Client, Time: e.Time, MaxAge: e.MaxAge})
	}
	return true
}
