package replay

import (
	"crypto/sha256"
	"encoding/binary"
	"time"
)

// A Key is a token's fixed-size name: a keyed hash of its scheme type and
// client, and one of those and its ID.
//
// A table goes by the second alone. Among n entries it collides with a chance
// of n/2^64, and a collision can only refuse.
type Key struct {
	Client, ID uint64
}

// A Hasher is the secret that keys are made with. Callers cannot aim their
// tokens at a shard, a replica or another client's entries without it.
type Hasher [32]byte

// An Entry is a token as it is stored. Times are in Unix milliseconds.
type Entry struct {
	Key  Key
	Type string
	// Time is the signed time, or the time of the claim where MaxAge is zero.
	Time   int64
	MaxAge int64
	// Claim is that of the [Token], or zero for an entry that none can release.
	Claim uint64
}

func (e Entry) timed() bool { return e.MaxAge != 0 }

// Entry turns a token that is claimed at the given time into an entry.
func (h *Hasher) Entry(t Token, now time.Time) Entry {
	// A secret prefix does for HMAC here: each field has a length, and three
	// quarters of the digest are dropped, so it cannot be extended.
	b := append(make([]byte, 0, 256), h[:]...)
	b = appendField(appendField(b, t.Type), t.Client)
	client := sha256.Sum256(b)
	id := sha256.Sum256(appendField(b, t.ID))

	e := Entry{
		Key:  Key{Client: binary.BigEndian.Uint64(client[:]), ID: binary.BigEndian.Uint64(id[:])},
		Type: t.Type,
		Time: now.UnixMilli(), Claim: t.Claim,
	}
	if t.MaxAge != 0 {
		e.Time, e.MaxAge = t.Signed.UnixMilli(), t.MaxAge.Milliseconds()+1 // rounded up
	}
	return e
}

func appendField(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}
