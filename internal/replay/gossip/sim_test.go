// Handshakes are a third of the simulation's work, and half of that is ML-KEM.
//go:debug tlsmlkem=0

package gossip

import (
	"cmp"
	"flag"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

var (
	schedules = flag.Uint64("schedules", 10, "how many schedules TestSimulation plays")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first schedule")
	shortens  = flag.Bool("shorten", true, "shorten a schedule that fails")
	trace     = flag.Bool("trace", false, "print the replicas' logs")
)

// TestSimulation runs the real members, memberlist and tables through seeded
// faults. A seed fixes the schedule. Go's scheduler and memberlist still have
// chances of their own, so a failure may need some tries to show again.
func TestSimulation(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	var next atomic.Uint64
	var failed atomic.Bool
	t.Run("players", func(t *testing.T) {
		for i := range 8 { // -parallel says how many play at once
			t.Run(fmt.Sprint(i), func(t *testing.T) {
				t.Parallel()
				for n := next.Add(1); n <= *schedules && !failed.Load(); n = next.Add(1) {
					s := drawSchedule(*firstSeed + n - 1)
					if violation := simulate(t, s); violation != "" && !failed.Swap(true) {
						s, violation = shorten(t, s, violation)
						t.Errorf("%s\n%s\nplay it again with: make simulate SEED=%d SCHEDULES=1", violation, s, s.seed)
					}
				}
			})
		}
	})
}

func simulate(t *testing.T, s schedule) (violation string) {
	log := slog.New(slog.DiscardHandler)
	if *trace {
		log = slog.New(slog.NewTextHandler(t.Output(), nil))
	}
	synctest.Test(t, func(*testing.T) { violation = play(s, log) })
	return violation
}

// shorten leaves out each step without which the schedule still fails.
func shorten(t *testing.T, s schedule, violation string) (schedule, string) {
	for i := len(s.steps) - 1; i >= 0 && *shortens && !*trace; i-- {
		shorter := s
		shorter.steps = slices.Delete(slices.Clone(s.steps), i, i+1)
		if i < len(shorter.steps) {
			shorter.steps[i].after += s.steps[i].after
		}
		for range 2 {
			if v := simulate(t, shorter); v != "" {
				s, violation = shorter, v
				break
			}
		}
	}
	return s, violation
}

// knownFaults are sequences that have let replays in. They are played under
// several seeds, which choose the clocks and the requests.
var knownFaults = map[string]schedule{
	"a pause just past the timeout": {replicas: 2, calm: true, steps: []step{{fault: "pause", lasts: 800 * time.Millisecond}}},
	"a restart beside a frozen peer": {replicas: 2, steps: []step{
		{fault: "pause", lasts: 40 * time.Second}, {after: 2 * time.Second, fault: "restart", replica: 1},
	}},
	"a short pause, and a kill of the peer": {replicas: 2, steps: []step{
		{fault: "pause", lasts: 1500 * time.Millisecond}, {after: 1400 * time.Millisecond, fault: "kill", replica: 1, lasts: 20 * time.Second},
	}},
	"a kill under load":               {replicas: 2, calm: true, steps: slices.Repeat([]step{{fault: "crash", draw: 2}, {fault: "crash", replica: 1, draw: 500_000}}, 2)},
	"a name that does not exist yet":  {replicas: 1, steps: []step{{fault: "empty DNS", lasts: 10 * time.Second, draw: 1}}},
	"a name server that is slow":      {replicas: 1, steps: []step{{fault: "late DNS", lasts: 15 * time.Second, draw: 1}}},
	"a peer that has another secret":  {replicas: 2, steps: []step{{fault: "swap secret", lasts: 30 * time.Second}}},
	"another secret, and no list":     {replicas: 2, calm: true, peers: "partial", steps: []step{{fault: "swap secret", lasts: 40 * time.Second}}},
	"a fast clock, and all restarted": {replicas: 3, skew: 5 * time.Second, steps: []step{{after: 3 * time.Second, fault: "kill all"}}},
}

func TestKnownFaults(t *testing.T) {
	for name, s := range knownFaults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s.capacity, s.timeout, s.peers = roomy, 500*time.Millisecond, cmp.Or(s.peers, "name")
			for ; s.seed < 3; s.seed++ {
				if violation := simulate(t, s); violation != "" {
					t.Fatalf("%s\n%s", violation, s)
				}
			}
		})
	}
}
