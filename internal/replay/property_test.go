package replay

import (
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func millis(t *rapid.T, label string, low, high time.Duration) time.Duration {
	return time.Duration(rapid.Int64Range(low.Milliseconds(), high.Milliseconds()).Draw(t, label)) * time.Millisecond
}

func TestNoTimedTokenIsAcceptedTwice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		o := Options{
			Capacity:       rapid.IntRange(1, 12).Draw(t, "capacity"),
			ClockSkew:      millis(t, "skew", 0, 5*time.Second),
			Retention:      millis(t, "retention", 0, time.Minute),
			RefuseWhenFull: rapid.Bool().Draw(t, "refuse"),
		}
		var (
			r        = newRig(o)
			clients  = rapid.SampledFrom([]string{"a", "b", "c", "d", "e"})
			accepted []Token
			latest   = r.now // of the clock, at any claim
		)
		claim := func(token Token) bool {
			if r.now.After(latest) {
				latest = r.now
			}
			return r.claim(token) == nil
		}
		t.Repeat(map[string]func(*rapid.T){
			"claim": func(t *rapid.T) {
				client, typ := clients.Draw(t, "client"), rapid.SampledFrom([]string{"x", "y"}).Draw(t, "type")
				for range rapid.IntRange(1, 8).Draw(t, "burst") {
					token := r.timed(client, millis(t, "offset", -20*time.Second, 6*time.Second))
					token.Type, token.MaxAge = typ, millis(t, "window", time.Second, time.Minute)
					if claim(token) {
						accepted = append(accepted, token)
					}
				}
			},
			"claim and release": func(t *rapid.T) {
				token := r.timed(clients.Draw(t, "client"), 0)
				if len(accepted) > 0 && rapid.Bool().Draw(t, "used") {
					token = rapid.SampledFrom(accepted).Draw(t, "token")
				}
				token.Claim = NewClaim()
				_ = r.store().Claim(t.Context(), token)
				r.store().Release(token)
			},
			"claim without a time": func(t *rapid.T) { claim(r.untimed(clients.Draw(t, "client"))) },
			"step the clock":       func(t *rapid.T) { r.pass(millis(t, "step", -time.Minute, 2*time.Minute)) },
			"sweep":                func(*rapid.T) { r.Sweep(r.now) },
			"restart": func(*rapid.T) {
				// An empty store has only the clock to go by. That it must not
				// be set back across a restart is a stated limit.
				if r.now.Before(latest) {
					r.now = latest
				}
				r.restart(o)
			},
			"": func(t *rapid.T) {
				for _, token := range accepted {
					token.MaxAge = 24 * time.Hour // as after a reload
					if r.wouldPass(token) {
						t.Fatalf("%+v would pass again", token)
					}
				}
				checkBooks(t, r.Table)
			},
		})
		for _, token := range accepted {
			r.now = token.Signed
			if r.claim(token) == nil {
				t.Fatalf("%+v passed again", token)
			}
		}
	})
}

func TestAFloodCostsNobodyElse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(Options{
			Capacity: 20, ClockSkew: 5 * time.Second, Retention: 24 * time.Hour,
			RefuseWhenFull: rapid.Bool().Draw(t, "refuse"),
		})
		token := func(t *rapid.T, client string) Token {
			if rapid.Bool().Draw(t, "timed") {
				return r.timed(client, millis(t, "offset", -time.Minute, 5*time.Second))
			}
			return r.untimed(client)
		}
		var quiet []Token
		t.Repeat(map[string]func(*rapid.T){
			"flood": func(t *rapid.T) {
				for range 10 {
					_ = r.claim(token(t, "flood"))
				}
			},
			"quiet": func(t *rapid.T) {
				if len(quiet) == 5 {
					t.Skip("no longer quiet")
				}
				quiet = append(quiet, token(t, "quiet"))
				if err := r.claim(quiet[len(quiet)-1]); err != nil {
					t.Fatalf("the quiet client was refused: %v", err)
				}
			},
			"wait": func(t *rapid.T) { r.pass(millis(t, "wait", 0, 30*time.Second)) },
			"": func(t *rapid.T) {
				for _, q := range quiet {
					if err := r.claim(q); (q.MaxAge == 0 || r.now.Sub(q.Signed) <= q.MaxAge) && !errors.Is(err, ErrReplay) {
						t.Fatalf("the quiet client lost %+v: %v", q, err)
					}
				}
			},
		})
	})
}

func TestRefuseAcceptsNoTokenTwiceWithinItsRetention(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newRig(Options{Capacity: rapid.IntRange(1, 8).Draw(t, "capacity"), Retention: time.Minute, RefuseWhenFull: true})
		accepted := map[Token]time.Time{}
		t.Repeat(map[string]func(*rapid.T){
			"claim": func(t *rapid.T) {
				token := Token{Client: rapid.StringMatching("[abc]").Draw(t, "client"), ID: rapid.StringMatching("[0-7]").Draw(t, "id")}
				if r.claim(token) != nil {
					return
				}
				if r.now.Sub(accepted[token]) <= time.Minute {
					t.Fatalf("%+v passed again", token)
				}
				accepted[token] = r.now
			},
			"claim a timed one": func(*rapid.T) { _ = r.claim(r.timed("a", 0)) },
			"wait":              func(t *rapid.T) { r.pass(millis(t, "wait", 0, 40*time.Second)) },
		})
	})
}

func TestAFlatIsAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f, model := new(flat), map[uint64]record{}
		ids := rapid.Uint64Range(0, rapid.SampledFrom([]uint64{20, 3 * offHeapSlots}).Draw(t, "ids"))
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				first := ids.Draw(t, "first")
				for id := range ids.Draw(t, "count") {
					model[first+id] = record{id: first + id, stamp: 1 + id}
					f.put(model[first+id])
				}
			},
			"remove": func(t *rapid.T) {
				if r, ok := f.get(ids.Draw(t, "id")); ok {
					f.remove(r.id)
					delete(model, r.id)
				}
			},
			"sweep": func(t *rapid.T) {
				step := rapid.Uint64Range(1, 9).Draw(t, "step")
				f.removeIf(func(r record) bool { return r.stamp%step != 1 })
				maps.DeleteFunc(model, func(_ uint64, r record) bool { return r.stamp%step != 1 })
			},
			"": func(t *rapid.T) {
				for id, want := range model {
					if got, _ := f.get(id); got != want {
						t.Fatalf("got %v, want %v", got, want)
					}
				}
				if n := len(slices.Collect(f.all())); n != len(model) || f.size != n {
					t.Fatalf("%d records and a size of %d in %d slots, want %d", n, f.size, len(f.slots), len(model))
				}
			},
		})
	})
}

// checkBooks fails unless entries, accounts and the ranking agree.
func checkBooks(t *rapid.T, table *Table) {
	for i := range table.shards {
		s := &table.shards[i]
		u, owned := &s.untimed, 0
		for client, id := range u.singles {
			if r, ok := u.entries.Peek(id); !ok || r.client != client || u.ranked[client] != nil {
				t.Fatalf("single %d has no entry, or a second account", id)
			}
			owned++
		}
		for rank, a := range u.ranking {
			if owned += len(a.ids); len(a.ids) < 2 || len(a.ids) > len(u.ranking[0].ids) || a.rank != rank {
				t.Fatalf("account %+v is out of place at rank %d", a, rank)
			}
		}
		if owned != u.entries.Len() || max(owned, s.timed.size) > s.capacity || len(u.ranked) != len(u.ranking) {
			t.Fatalf("%d timed and %d untimed of %d, with %d owned; %d accounts and %d ranked",
				s.timed.size, u.entries.Len(), s.capacity, owned, len(u.ranked), len(u.ranking))
		}
	}
}
