package replay

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// A rig is a table with a clock that the test moves.
type rig struct {
	*Table
	now    time.Time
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
	r.Table = NewTable(o, r.log())
	r.Learn(Hasher{})
	r.Missed(r.now, 0)
}

func (r *rig) log() *slog.Logger {
	return slog.New(slog.NewTextHandler(&r.logged, nil))
}

func (r *rig) pass(d time.Duration) { r.now = r.now.Add(d) }

func (r *rig) untimed(client string) Token {
	r.serial++
	return Token{Type: "test", Client: client, ID: strconv.Itoa(r.serial)}
}

// timed returns a new token, signed at an offset from now and good for a minute.
func (r *rig) timed(client string, offset time.Duration) Token {
	t := r.untimed(client)
	t.Signed, t.MaxAge, t.Skew = r.now.Add(offset), time.Minute, r.options.ClockSkew
	return t
}

var errStale = errors.New("outside the window")

// claim does with a token what the server does.
func (r *rig) claim(t Token) error {
	if t.MaxAge != 0 && (t.Signed.Before(r.now.Add(-t.MaxAge)) || t.Signed.After(r.now.Add(t.Skew))) {
		return errStale
	}
	t.Claim = NewClaim()
	return r.store().Claim(context.Background(), t)
}

func (r *rig) store() *Memory { return NewMemory(r.Table, func() time.Time { return r.now }) }

func (r *rig) wouldPass(t Token) bool {
	_, err := r.Check(t, r.now)
	return err == nil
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
	r.want(t, ErrHorizon, first)
	r.want(t, ErrHorizon, r.timed("flood", -time.Second))
	r.want(t, ErrReplay, quiet)
	r.want(t, nil, r.timed("quiet", -50*time.Second))
	r.want(t, nil, r.timed("new", -50*time.Second))
	if n := strings.Count(r.logged.String(), "replay store is full"); n != 1 {
		t.Errorf("warned %d times, want once", n)
	}
}

func TestAClientCannotLeaveItsHorizonToOthers(t *testing.T) {
	r := newRig(Options{Capacity: 4, ClockSkew: 5 * time.Second})
	// The flooder's horizon lies in the future.
	ahead := r.want(t, nil, r.timed("flood", 4*time.Second))
	for range 4 {
		r.want(t, nil, r.timed("flood", 5*time.Second))
	}
	r.pass(time.Second)
	r.Sweep(r.now)
	r.want(t, nil, r.timed("other", -50*time.Second))
	r.want(t, ErrHorizon, ahead)
}

func TestAFloodOfClientsCostsTheOldestEntry(t *testing.T) {
	r := newRig(Options{Capacity: 50})
	var tokens []Token
	for i := range 200 {
		r.pass(time.Millisecond)
		tokens = append(tokens, r.want(t, nil, r.timed("client"+strconv.Itoa(i), 0)))
	}
	for _, token := range tokens[:150] {
		r.want(t, ErrHorizon, token)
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
	r.want(t, ErrHorizon, ahead)
	r.want(t, nil, r.untimed("a"))

	// Ready says exactly when a whole-second time passes.
	for range 80 {
		r.pass(100 * time.Millisecond)
		token := r.timed("a", 0)
		token.Signed = token.Signed.Truncate(time.Second)
		token.Client = token.ID
		r.Sweep(r.now)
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
	r.Sweep(r.now)
	if r.Len() != 0 {
		t.Fatal("the entry outlived its window")
	}
	r.want(t, errStale, ahead)

	wider := ahead
	wider.MaxAge = time.Hour
	r.want(t, ErrHorizon, wider)
	r.pass(-time.Minute)
	r.want(t, ErrHorizon, ahead)
}

func TestAWindowThatIsGoneKeepsNoLaterToken(t *testing.T) {
	r := newRig(Options{Capacity: 10})
	long := r.timed("a", 0)
	long.MaxAge = 24 * time.Hour
	r.want(t, nil, long)
	r.want(t, nil, r.timed("a", 0))
	r.pass(2 * time.Minute)
	if r.Sweep(r.now); r.Len() != 1 {
		t.Errorf("%d entries, want the long one alone", r.Len())
	}
	r.want(t, ErrReplay, long)
}

func TestAnIDIsFreeOnceItsWindowIsOver(t *testing.T) {
	r := newRig(Options{Capacity: 10})
	first := r.want(t, nil, r.timed("a", 0))
	r.pass(2 * time.Minute)
	again := first
	again.Signed = r.now
	r.want(t, nil, again)
	if first.MaxAge = time.Hour; r.wouldPass(first) {
		t.Error("the first would pass again")
	}
}

func TestOneKindOfTokenTakesNoRoomFromTheOther(t *testing.T) {
	for _, refuse := range []bool{false, true} {
		r := newRig(Options{Capacity: 2000, RefuseWhenFull: refuse})
		var untimed []Token
		for i := range 2000 {
			untimed = append(untimed, r.want(t, nil, r.untimed(strconv.Itoa(i%400))))
		}
		for range 6000 { // a webhook sender, which signs whole seconds
			r.pass(50 * time.Millisecond)
			token := r.timed("sender", 0)
			token.Signed, token.MaxAge = token.Signed.Truncate(time.Second), time.Hour
			r.want(t, nil, token)
		}
		for _, token := range untimed {
			r.want(t, ErrReplay, token)
		}
	}
}

func TestALossReachesAsFarAsEachTokensSkew(t *testing.T) {
	r := newRig(Options{Capacity: 10, ClockSkew: 5 * time.Second})
	r.Missed(r.now, 4*time.Second)
	r.pass(time.Minute)
	for skew, want := range map[time.Duration]error{55 * time.Second: nil, 56 * time.Second: HorizonError(r.now.UnixMilli())} {
		token := r.timed("a", 0)
		token.Skew = skew
		r.want(t, want, token)
	}
}

func TestHorizonsAreBounded(t *testing.T) {
	r := newRig(Options{Capacity: 16})
	var tokens []Token
	for i := range 3 * r.horizons.limit {
		for range 12 {
			r.pass(time.Millisecond)
			tokens = append(tokens, r.want(t, nil, r.timed(strconv.Itoa(i), 0)))
		}
	}
	if n := len(r.Horizons()); n > r.horizons.limit+1 || slices.ContainsFunc(tokens, r.wouldPass) {
		t.Errorf("%d horizons, or a token would pass again", n)
	}
	r.pass(2 * time.Minute)
	if r.Sweep(r.now); len(r.Horizons()) != 1 {
		t.Errorf("%d horizons outlive their window", len(r.Horizons()))
	}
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

	r.want(t, nil, r.untimed("quiet"))
	r.pass(2 * time.Minute)
	r.want(t, ErrFull, first)
	r.want(t, nil, r.untimed("quiet"))

	r.pass(56 * time.Minute)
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

func TestATableHoldsItsWholeCapacityOfTimedTokens(t *testing.T) {
	r := newRig(Options{Capacity: 3 * minShardSize})
	for i := range r.options.Capacity + 1000 {
		if i == r.options.Capacity && r.Len() != i {
			t.Errorf("it holds %d of the first %d", r.Len(), i)
		}
		r.pass(100 * time.Microsecond)
		r.want(t, nil, r.timed("a", 0))
	}
	if r.Len() > r.options.Capacity {
		t.Errorf("it holds %d", r.Len())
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
