package replay

import (
	"errors"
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
			"claim without a time": func(t *rapid.T) { claim(r.untimed(clients.Draw(t, "client"))) },
			"step the clock":       func(t *rapid.T) { r.pass(millis(t, "step", -time.Minute, 2*time.Minute)) },
			"sweep":                func(*rapid.T) { r.Sweep(r.now.UnixMilli()) },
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
					if e := r.hasher.Entry(token, r.now); wouldPass(r.Table, e) {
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

// wouldPass asks without widening the lane's window, as a claim would.
func wouldPass(table *Table, e Entry) bool {
	e.MaxAge = 1
	return table.Check(e, 0) == nil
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
					if err := r.claim(q); q.CheckTime(r.now, time.Hour) == nil && !errors.Is(err, ErrReplay) {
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

// checkBooks fails unless entries, accounts and the ranking agree.
func checkBooks(t *rapid.T, table *Table) {
	for i := range table.shards {
		s := &table.shards[i]
		entries, accounts, owned := 0, 0, 0
		for _, l := range s.lanes {
			entries += l.entries.Len()
			accounts += len(l.ranked)
			for client, only := range l.singles {
				if r, ok := l.entries.Peek(only.id); !ok || r.client != client || l.ranked[client] != nil {
					t.Fatalf("single %+v has no entry, or a second account", only)
				}
				owned++
			}
		}
		for rank, a := range s.ranking {
			owned += a.size()
			if a.size() < 2 || a.size() > s.ranking[0].size() || int(a.rank) != rank {
				t.Fatalf("account %+v is out of place at rank %d", a, rank)
			}
		}
		if entries != s.size || owned != s.size || s.size > s.capacity || accounts != len(s.ranking) {
			t.Fatalf("size %d of %d, with %d entries and %d owned; %d accounts and %d ranked",
				s.size, s.capacity, entries, owned, accounts, len(s.ranking))
		}
	}
}
