package replay

import (
	"errors"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// inherit makes r take in all that another table knows.
func (r *rig) inherit(from *Table) {
	for entries := range from.Entries() {
		for _, e := range entries {
			r.Add(e, r.now)
		}
	}
	for _, h := range from.Horizons() {
		r.Raise(h)
	}
	r.Inherit(from.Past())
}

// succeed replaces the table by one that has only what it inherits.
func (r *rig) succeed(o Options) {
	old := r.Table
	r.Table = NewTable(o, r.log())
	r.Learn(old.Hashers()...)
	r.inherit(old)
}

func TestAnHeirAcceptsNothingAgain(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		options := func(t *rapid.T) Options {
			capacity := rapid.SampledFrom([]int{1, 3, 10, 2 * minShardSize}).Draw(t, "capacity")
			return Options{Capacity: capacity, ClockSkew: 5 * time.Second, RefuseWhenFull: true}
		}
		r := newRig(options(t))
		var accepted []Token
		t.Repeat(map[string]func(*rapid.T){
			"claim": func(t *rapid.T) {
				token := r.timed(rapid.StringMatching("[abc]").Draw(t, "client"), millis(t, "offset", -time.Minute, 5*time.Second))
				if rapid.IntRange(0, 5).Draw(t, "untimed") == 0 {
					token.MaxAge = 0
				}
				if r.claim(token) == nil {
					accepted = append(accepted, token)
				}
			},
			"wait":      func(t *rapid.T) { r.pass(millis(t, "wait", 0, 30*time.Second)) },
			"hand over": func(t *rapid.T) { r.succeed(options(t)) },
			"": func(t *rapid.T) {
				for _, token := range accepted {
					if r.wouldPass(token) {
						t.Fatalf("%+v would pass again", token)
					}
				}
				checkBooks(t, r.Table)
			},
		})
	})
}

func TestAnHeirIsReadyAtOnceAndKeepsHorizonsApart(t *testing.T) {
	o := Options{Capacity: 5, ClockSkew: 5 * time.Second}
	r := newRig(o)
	for range 10 {
		r.pass(time.Millisecond)
		r.want(t, nil, r.timed("flood", 0))
	}
	r.succeed(o)
	if err := r.Ready(r.now); err != nil || r.Reach(r.now) < time.Hour {
		t.Errorf("ready: %v; reach: %s", err, r.Reach(r.now))
	}
	r.want(t, ErrHorizon, r.timed("flood", -time.Second))
	r.want(t, nil, r.timed("quiet", -time.Second))
}

func TestAFullTableDoesNotTakeBackWhatItEvicted(t *testing.T) {
	r, larger := newRig(Options{Capacity: 100}), newRig(Options{Capacity: 105})
	var tokens []Token
	for range 200 {
		r.pass(time.Millisecond)
		larger.pass(time.Millisecond)
		tokens = append(tokens, larger.want(t, nil, r.want(t, nil, r.untimed("a"))))
	}
	r.inherit(larger.Table)
	for _, token := range tokens[100:] {
		r.want(t, ErrReplay, token)
	}
}

func TestInheritingLowersNoHorizon(t *testing.T) {
	r, elder := newRig(Options{Capacity: 5}), newRig(Options{Capacity: 5})
	r.Missed(r.now, 0)
	r.inherit(elder.Table)
	r.want(t, ErrHorizon, r.timed("a", 0))
}

func TestAClaimIsKnownFromItsRival(t *testing.T) {
	for _, maxAge := range []time.Duration{0, time.Minute} {
		r := newRig(Options{Capacity: 5, ClockSkew: time.Minute})
		token := r.timed("a", 0)
		token.MaxAge, token.Claim = maxAge, 1
		e := r.Hashers()[0].Entry(token, r.now)
		rival := e
		rival.Claim = 2

		r.Missed(r.now, 0) // which is the asker's to judge
		if err := errors.Join(r.Decide(e, r.now), r.Decide(e, r.now)); err != nil || !errors.Is(r.Decide(rival, r.now), ErrReplay) {
			t.Errorf("got %v, or the rival was not refused", err)
		}
		if r.Release(rival, r.now); r.Len() != 1 {
			t.Error("the rival released it")
		}
		// The rival may have been allowed, by a member that passed this one over.
		r.Add(rival, r.now)
		r.Release(e, r.now)
		if r.Release(rival, r.now); r.Len() != 1 {
			t.Error("a token with two claims was released")
		}
	}
}

func TestAnIDWithTwoTimesIsKeptForTheLater(t *testing.T) {
	r := newRig(Options{Capacity: 5})
	later := r.want(t, nil, r.timed("a", -50*time.Second))
	later.Signed = r.now
	r.Add(r.Hashers()[0].Entry(later, r.now), r.now)
	r.pass(30 * time.Second)
	r.Sweep(r.now)
	r.want(t, ErrReplay, later)
}
