package redis

import (
	"context"
	_ "embed"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/countersign/countersign/internal/replay"
)

//go:embed claim.lua
var claimSource string

var claimScript = valkey.NewLuaScript(claimSource)

// The script's verdicts. With any other it has claimed nothing.
const (
	accepted = 1 + iota
	replayed
	stale
)

// A bucket is what the script has last said of one.
type bucket struct {
	marker  string
	salt    atomic.Pointer[replay.Hasher] // as last seen, or to propose
	horizon atomic.Int64
	// origin is what the clock of the bucket's server showed at [began], or less
	// by the time that an answer takes. So a deadline that is counted from it has
	// passed there when it has here, however the two clocks differ.
	origin atomic.Int64
}

var began = time.Now()

func (b *bucket) key(k replay.Key) string {
	raw := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), k.Client), k.ID)
	return b.marker + ":" + base64.RawURLEncoding.EncodeToString(raw)
}

// number is also how a claim is stored, since Redis keeps a signed integer in the least room.
func number(n int64) string { return strconv.FormatInt(n, 10) }

type answer struct {
	verdict int64
	limit   int64 // the horizon that holds for the token
	widened bool  // the token's window is the widest that the bucket has seen
}

// ask runs the script until the deadline of ctx, and notes what it says of the
// bucket. Unless it is to claim the token, only the token's window counts.
func (s *Store) ask(ctx context.Context, client valkey.Client, b *bucket, t replay.Token, claim bool) (answer, error) {
	now, salt := time.Now(), b.salt.Load()
	e := salt.Entry(t, now)
	if e.MaxAge == 0 {
		e.Time, e.MaxAge = 0, s.options.Retention.Milliseconds()
	}
	keys := []string{b.marker}
	if claim {
		keys = append(keys, b.key(e.Key))
	}
	deadline, _ := ctx.Deadline()
	fields, err := claimScript.Exec(ctx, client, keys, []string{
		string(salt[:]), number(now.UnixMilli()), number(s.options.ClockSkew.Milliseconds()),
		e.Type, number(e.Time), number(e.MaxAge), number(t.Skew.Milliseconds()),
		number(int64(t.Claim)), number(b.origin.Load() + deadline.Sub(began).Milliseconds()),
	}).ToArray()
	if err != nil {
		return answer{}, err
	}

	var verdict, horizon, limit, clock, widened int64
	numbers := []*int64{&verdict, &horizon, &limit, &clock, &widened}
	if len(fields) != 1+len(numbers) {
		return answer{}, errors.New("the script's result has the wrong length")
	}
	stored, err := fields[0].ToString()
	for i := 0; i < len(numbers) && err == nil; i++ {
		*numbers[i], err = fields[1+i].ToInt64()
	}
	if err != nil || len(stored) != len(salt) {
		return answer{}, fmt.Errorf("%s is not a marker of ours; choose another prefix", b.marker)
	}

	b.origin.Store(clock - time.Since(began).Milliseconds() - 1) // rounded down
	if stored != string(salt[:]) {
		b.salt.Store(new(replay.Hasher([]byte(stored))))
	}
	for old := b.horizon.Load(); old < horizon; old = b.horizon.Load() {
		if b.horizon.CompareAndSwap(old, horizon) && old != 0 {
			s.noteLoss()
		}
	}
	return answer{verdict, limit, widened == 1}, nil
}
