package replay

import (
	"errors"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// inherit makes r take in all that another table knows.
func (r *rig) inherit(from *Table) {
	var horizons []Horizon
	for part := range from.Parts(r.now.UnixMilli()) {
		horizons = append(horizons, part.Horizons...)
		for _, e := range part.Entries {
			_ = r.Add(e, r.now.UnixMilli())
		}
	}
	for _, h := range horizons {
		r.Raise(h)
	}
	r.Inherit(from.Past())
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
			"wait": func(t *rapid.T) { r.pass(millis(t, "wait", 0, 30*time.Second)) },
			"hand over": func(t *rapid.T) {
				old := r.Table
				r.restart(options(t))
				r.inherit(old)
			},
			"": func(t *rapid.T) {
				for _, token := range accepted {
					if r.Check(r.hasher.Entry(token, r.now), r.now.UnixMilli()) == nil {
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
	old := r.Table
	r.restart(o)
	r.inherit(old)
	if err := r.Ready(r.now); err != nil || r.Reach(r.now) < time.Hour {
		t.Errorf("ready: %v; reach: %s", err, r.Reach(r.now))
	}
	r.want(t, ErrStale, r.timed("flood", -time.Second))
	r.want(t, nil, r.timed("quiet", -time.Second))
}

func TestAFullTableDoesNotTakeBackWhatItEvicted(t *testing.T) {
	r, larger := newRig(Options{Capacity: 100}), newRig(Options{Capacity: 105})
	for range 200 {
		r.pass(time.Millisecond)
		larger.pass(time.Millisecond)
		larger.want(t, nil, r.want(t, nil, r.untimed("a")))
	}
	before := r.untimedEvictions.Load()
	if r.inherit(larger.Table); r.untimedEvictions.Load() != before {
		t.Errorf("evicted %d more", r.untimedEvictions.Load()-before)
	}
}

func TestDecideKnowsAClaimFromItsRival(t *testing.T) {
	r := newRig(Options{Capacity: 5, ClockSkew: time.Minute})
	r.restart(r.options)
	now := r.now.UnixMilli()
	e := r.hasher.Entry(r.timed("a", 0), r.now)
	e.Claim = 1
	rival := e
	rival.Claim = 2
	if err := errors.Join(r.Decide(e, now), r.Decide(e, now), r.Add(e, now)); err != nil {
		t.Error(err)
	}
	if !errors.Is(r.Decide(rival, now), ErrReplay) || !errors.Is(r.Add(rival, now), ErrReplay) {
		t.Error("the rival was not refused")
	}
}
