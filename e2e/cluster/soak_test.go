package cluster

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/countersign/countersign/e2e/rig"
	"github.com/countersign/countersign/internal/testfiles"
)

var soak = flag.Duration("soak", 45*time.Second, "how long TestSoak runs")

func soakConfig(round int) string {
	return fmt.Sprintf("log: {decisions: none}\nschemes: {s: {type: request-id, ids: timed, maxAge: %ds}}\nroutes: [{name: r%d, accept: [s]}]", 5+round%2, round%2)
}

func signWith(t *testing.T, round int) *rig.Check {
	signer := rig.Billing(rig.Mirror)
	signer.Secret = fmt.Append(nil, "secret-of-round-", round)
	return rig.CheckOf(rig.Unsent(t, signer, rig.NewRequest(t, "POST", "http://h/", "body")))
}

// Each round rotates the key, changes the configuration and kills a replica.
// The first replica is never killed, so that a leak can show in it.
func TestSoak(t *testing.T) {
	replicas := dial(t, rig.StartGossip(t, 3, "", func(s *rig.Server) string {
		s.Cap(t)
		return soakConfig(0)
	})...)
	var heap, goroutines []float64
	var good, wrong tally
	for round, end := 1, time.Now().Add(*soak); time.Now().Before(end) || round < 7; round++ {
		rotate(t, replicas, round)

		checks, victim := make([]*rig.Check, 4000), replicas[1+round%2]
		rig.AtRate(len(checks), 1000, func(i int) {
			checks[i] = signWith(t, round)
			first, second := replicas[i%3].Check(checks[i]), replicas[(i+1)%3].Check(checks[i])
			if good.add(first); first == rig.Allowed { // or else the second is no replay
				wrong.add(second)
			}
			if i%10 == 0 {
				wrong.add(replicas[i%3].Check(signWith(t, round-1)))
			}
		})
		// Gossip does not promise the last milliseconds of a killed replica.
		time.Sleep(100 * time.Millisecond)
		victim.Stop(syscall.SIGKILL)
		var meanwhile sync.WaitGroup
		meanwhile.Go(func() { rig.Each(500, 8, func(i int) { wrong.add(replicas[0].Check(checks[len(checks)-1-i])) }) })
		victim.Start(t)
		rig.AwaitCluster(t, servers(replicas...)...)
		meanwhile.Wait()
		rig.Each(len(checks), 32, func(i int) { wrong.add(victim.Check(checks[i])) })

		// The collector's target follows the live heap.
		heap, goroutines = append(heap, replicas[0].Metric(t, "go_memstats_next_gc_bytes")/1e6), append(goroutines, replicas[0].Metric(t, "go_goroutines"))
	}
	good.wantOnly(t, "fresh requests", rig.Allowed)
	if wrong.n[rig.Allowed] > 0 {
		t.Error("wrong allows")
	}
	t.Logf("%d kills; fresh %v; replayed or revoked %v; %.0f MB resident", len(heap), good.n, wrong.n, rig.Resident(replicas[0].Process))
	wantFlat(t, "the heap's target in MB", heap)
	wantFlat(t, "goroutines", goroutines)
}

func rotate(t *testing.T, replicas []*replica, round int) {
	for _, r := range replicas {
		_, rest, _ := strings.Cut(string(rig.Must(os.ReadFile(r.Path("countersign.yaml")))), "\nreplay:")
		r.Write(t, "countersign.yaml", soakConfig(round)+"\nreplay:"+rest)
		r.Write(t, "keys/billing.yaml", testfiles.Secret("billing", "billing", fmt.Sprint("secret-of-round-", round)))
	}
	for _, r := range replicas {
		rig.Eventually(t, "the new key", func() bool { return r.Check(signWith(t, round)) == rig.Allowed })
	}
}

// wantFlat compares the last third with the second, by which all has warmed up.
func wantFlat(t *testing.T, what string, values []float64) {
	n := len(values) / 3
	second, last := slices.Sorted(slices.Values(values[n : 2*n]))[n/2], slices.Sorted(slices.Values(values[len(values)-n:]))[n/2]
	if t.Logf("%s: %.0f, then %.0f, of %.0f", what, second, last, values); last > 1.1*second {
		t.Error(what, " grew")
	}
}
