package replay

import (
	"bytes"
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A rig is a table with a clock that the test moves.
type rig struct {
	*Table
	now    time.Time
	hasher Hasher
	logged bytes.Buffer
	serial int
}

// newRig returns a table that started an hour ago.
func newRig(o Options) *rig {
	r := &rig{now: time.Unix(1_800_000_000, 0)}
	r.restart(o)
	r.now = r.now.Add(time.Hour)
	return r
}

func (r *rig) restart(o Options) {
	r.Table = NewTable(o, r.now, slog.New(slog.NewTextHandler(&r.logged, nil)))
}

func (r *rig) pass(d time.Duration) { r.now = r.now.Add(d) }

func (r *rig) untimed(client string) Token {
	r.serial++
	return Token{Type: "test", Client: client, ID: strconv.Itoa(r.serial)}
}

// timed returns a new token, signed at an offset from now and good for a minute.
func (r *rig) timed(client string, offset time.Duration) Token {
	t := r.untimed(client)
	t.Signed, t.MaxAge = r.now.Add(offset), time.Minute
	return t
}

func (r *rig) claim(t Token) error {
	if err := t.CheckTime(r.now, r.options.ClockSkew); err != nil {
		return err
	}
	return r.Claim(r.hasher.Entry(t, r.now), r.now.UnixMilli())
}

func (r *rig) want(t *testing.T, want error, token Token) Token {
	t.Helper()
	if err := r.claim(token); !errors.Is(err, want) {
		t.Fatalf("claim of %s's token %s: got %v, want %v", token.Client, token.ID, err, want)
	}
	return token
}

func TestOverflowRaisesOnlyTheFloodersHorizon(t *testing.T) {
	r := newRig(Options{Capacity: 10})
	quiet := r.want(t, nil, r.timed("quiet", -30*time.Second))
	first := r.want(t, nil, r.timed("flood", 0))
	for range 100 {
		r.pass(time.Millisecond)
		r.want(t, nil, r.timed("flood", 0))
	}
	r.want(t, ErrStale, first)
	r.want(t, ErrStale, r.timed("flood", -time.Second))
	r.want(t, ErrReplay, quiet)
	r.want(t, nil, r.timed("quiet", -50*time.Second))
	r.want(t, nil, r.timed("new", -50*time.Second))
	if n := strings.Count(r.logged.String(), "replay store is full"); n != 1 {
		t.Errorf("warned %d times, want once", n)
	}
}

func TestAClientCannotLeaveItsHorizonToOthers(t *testing.T) {
	r := newRig(Options{Capacity: 4, ClockSkew: 5 * time.Second})
	// The first token gives the highest horizon. The rest expire at once, which
	// would close the account.
	ahead := r.want(t, nil, r.timed("flood", 5*time.Second))
	for range 4 {
		r.want(t, nil, r.timed("flood", -time.Minute))
	}
	r.pass(time.Second)
	r.Sweep(r.now.UnixMilli())
	r.want(t, nil, r.timed("other", -50*time.Second))
	r.want(t, ErrStale, ahead)
}

func TestAFloodOfClientsCostsTheOldestEntry(t *testing.T) {
	r := newRig(Options{Capacity: 50})
	var tokens []Token
	for i := range 200 {
		r.pass(time.Millisecond)
		tokens = append(tokens, r.want(t, nil, r.timed("client"+strconv.Itoa(i), 0)))
	}
	for _, token := range tokens[:150] {
		r.want(t, ErrStale, token)
	}
	for _, token := range tokens[150:] {
		r.want(t, ErrReplay, token)
	}
}

func TestRestart(t *testing.T) {
	o := Options{Capacity: 10, ClockSkew: 5 * time.Second}
	r := newRig(o)
	r.pass(300 * time.Millisecond)
	ahead := r.want(t, nil, r.timed("a", 5*time.Second))
	r.restart(o)
	r.want(t, ErrStale, ahead)
	r.want(t, nil, r.untimed("a"))

	// Ready says exactly when a whole-second time passes.
	for range 80 {
		r.pass(100 * time.Millisecond)
		token := r.timed("a", 0)
		token.Signed = token.Signed.Truncate(time.Second)
		token.Client = token.ID
		r.Sweep(r.now.UnixMilli())
		if ready, claimed := r.Ready(r.now), r.claim(token); (ready == nil) != (claimed == nil) {
			t.Fatalf("at %s Ready gives %v, but a claim %v", r.now, ready, claimed)
		} else if ready == nil {
			return
		}
	}
	t.Fatal("never ready")
}

func TestAnEntryLivesUntilItsOwnTimeLeavesTheWindow(t *testing.T) {
	r := newRig(Options{Capacity: 10, ClockSkew: 5 * time.Second})
	ahead := r.want(t, nil, r.timed("a", 5*time.Second))
	r.pass(65 * time.Second)
	r.want(t, ErrReplay, ahead)
	r.pass(2 * time.Millisecond)
	r.Sweep(r.now.UnixMilli())
	if r.Len() != 0 {
		t.Fatal("the entry outlived its window")
	}
	r.want(t, ErrStale, ahead)

	wider := ahead
	wider.MaxAge = time.Hour
	r.want(t, ErrStale, wider)
	r.pass(-time.Minute)
	r.want(t, ErrStale, ahead)
}

func TestAShortWindowDoesNotCutALongOne(t *testing.T) {
	r := newRig(Options{Capacity: 10})
	long := func() Token {
		token := r.timed("a", -30*time.Minute)
		token.MaxAge = time.Hour
		return token
	}
	r.want(t, nil, long())
	r.want(t, nil, r.timed("a", 0))
	r.pass(2 * time.Minute)
	r.Sweep(r.now.UnixMilli())
	r.want(t, nil, long())
}

func TestATokenIsKnownWithAndWithoutItsTime(t *testing.T) {
	r := newRig(Options{Capacity: 10})
	timed := r.want(t, nil, r.timed("a", 0))
	timed.MaxAge = 0
	r.want(t, ErrReplay, timed)

	untimed := r.want(t, nil, r.untimed("a"))
	untimed.Signed, untimed.MaxAge = r.now, time.Minute
	r.want(t, ErrReplay, untimed)
}

func TestRetention(t *testing.T) {
	for retention, want := range map[time.Duration]error{time.Hour: nil, 0: ErrReplay} {
		r := newRig(Options{Capacity: 10, Retention: retention})
		token := r.want(t, nil, r.untimed("a"))
		r.pass(time.Hour)
		r.want(t, ErrReplay, token)
		r.pass(time.Millisecond)
		r.want(t, want, token)
	}
}

func TestEvictForgetsTheFloodersOldestAndShortensTheReach(t *testing.T) {
	r := newRig(Options{Capacity: 4, Retention: 24 * time.Hour})
	quiet := r.want(t, nil, r.untimed("quiet"))
	if got := r.Reach(r.now); got != time.Hour {
		t.Errorf("reach = %s, want the time since the start", got)
	}
	first := r.want(t, nil, r.untimed("flood"))
	for range 5 {
		r.pass(time.Minute)
		r.want(t, nil, r.untimed("flood"))
	}
	if got := r.Reach(r.now); got != 3*time.Minute {
		t.Errorf("reach = %s, want 3m", got)
	}
	r.want(t, ErrReplay, quiet)
	r.want(t, nil, first)
}

func TestRefuseNeverForgetsAndShutsOutOnlyTheFlooder(t *testing.T) {
	r := newRig(Options{Capacity: 6, Retention: time.Hour, RefuseWhenFull: true})
	first := r.want(t, nil, r.untimed("flood"))
	for range 5 {
		r.pass(time.Minute)
		r.want(t, nil, r.untimed("flood"))
	}
	r.want(t, ErrFull, r.untimed("flood"))
	r.want(t, ErrReplay, first)

	r.want(t, nil, r.timed("quiet", 0))
	r.pass(2 * time.Minute) // its entry expires, so there is room
	r.want(t, ErrFull, first)
	r.want(t, nil, r.untimed("quiet"))

	r.pass(55 * time.Minute)
	r.want(t, nil, r.untimed("flood"))
}

func TestShardsAddUpToTheCapacity(t *testing.T) {
	for _, capacity := range []int{1, 1000, 100_003, 1_000_000, 5_000_011} {
		sum, table := 0, newRig(Options{Capacity: capacity})
		for i := range table.shards {
			sum += table.shards[i].capacity
		}
		if sum != capacity {
			t.Errorf("capacity %d: the shards hold %d", capacity, sum)
		}
	}
}

func TestKeysKeepFieldsApart(t *testing.T) {
	var h Hasher
	seen := map[Key]Token{}
	for _, token := range []Token{
		{Type: "a", Client: "bc", ID: "d"}, {Type: "ab", Client: "c", ID: "d"},
		{Type: "a", Client: "b", ID: "cd"}, {Type: "a", Client: "bc", ID: "e"},
	} {
		key := h.Entry(token, time.Time{}).Key
		if other, ok := seen[key]; ok {
			t.Errorf("%v and %v have one key", token, other)
		}
		seen[key] = token
		if (&Hasher{1}).Entry(token, time.Time{}).Key == key {
			t.Errorf("the key of %v does not depend on the hasher", token)
		}
	}
}
