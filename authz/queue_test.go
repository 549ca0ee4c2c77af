package authz

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

func arrivedAt(t time.Time) context.Context {
	return context.WithValue(context.Background(), arrivalKey{}, t)
}

// An arrival is a check, and what became of it.
type arrival struct {
	at, waited time.Duration
	from       string
	cost       time.Duration // of its verification, if not the server's usual
	shed       bool
}

// traffic spreads n checks over a span. An address may hold a verb for their number.
func traffic(from string, n int, start, span time.Duration) (checks []arrival) {
	for i := range n {
		address := from
		if strings.Contains(from, "%") {
			address = fmt.Sprintf(from, uint16(i))
		}
		checks = append(checks, arrival{at: start + span*time.Duration(i)/time.Duration(n), from: address})
	}
	return checks
}

// scattered moves checks to random times within the same span.
func scattered(checks []arrival) []arrival {
	random := rand.New(rand.NewPCG(1, uint64(len(checks)))) //nolint:gosec // repeatable
	first, last := checks[0].at, checks[len(checks)-1].at
	for i := range checks {
		checks[i].at = first + time.Duration(random.Int64N(int64(last-first)))
	}
	return checks
}

func costing(cost time.Duration, checks []arrival) []arrival {
	for i := range checks {
		checks[i].cost = cost
	}
	return checks
}

// simulate puts checks in order through a server that verifies so many a second,
// and sheds at no cost.
func simulate(capacity int, flows ...[]arrival) []arrival { return queue(capacity, false, flows) }

// inBatches is simulate with one processor, which reads nothing while it has
// checks to verify. A check's wait is known only from when it is read.
func inBatches(capacity int, flows ...[]arrival) []arrival { return queue(capacity, true, flows) }

func queue(capacity int, batches bool, flows [][]arrival) []arrival {
	checks := slices.Concat(flows...)
	slices.SortStableFunc(checks, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	var s shedder
	var now, read time.Duration
	epoch := time.Unix(1e9, 0)
	for i := range checks {
		c := &checks[i]
		if now = max(now, c.at); !batches {
			read = c.at
		} else if c.at > read {
			read = now
		}
		var took time.Duration
		if c.waited, c.shed = now-c.at, s.sheds(arrivedAt(epoch.Add(read)), c.from, epoch.Add(now)); !c.shed {
			took = cmp.Or(c.cost, time.Second/time.Duration(capacity))
		}
		s.charge(c.from, took)
		now += took
	}
	return checks
}

// outcome sums up the checks that arrived from a time on, from addresses with a prefix.
func outcome(checks []arrival, prefix string, since time.Duration) (shed float64, longestWait time.Duration) {
	n := 0.0
	for _, c := range checks {
		if c.at >= since && strings.HasPrefix(c.from, prefix) {
			if n, longestWait = n+1, max(longestWait, c.waited); c.shed {
				shed++
			}
		}
	}
	return shed / n, longestWait
}
