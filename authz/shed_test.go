package authz

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/countersign/countersign/internal/replay"
	"github.com/countersign/countersign/schemes"
)

func TestABurstIsNeverShed(t *testing.T) {
	bursts := func(size int, every time.Duration) (checks []arrival) {
		for i := range time.Duration(30_000 / size) {
			checks = append(checks, traffic("a", size, i*every*time.Millisecond, 0)...)
		}
		return checks
	}
	for name, checks := range map[string][]arrival{
		"all that Envoy has in flight, on a slow server": simulate(10, traffic("a", 1024, 0, 0)),
		"the same each second":                           simulate(2000, bursts(1024, 1000)),
		"more, but soon over":                            simulate(25_000, traffic("a", 6000, 0, 0)),
		"a sixth of a steady load is late":               simulate(25_000, bursts(600, 24)),
		"small bursts on a slow server":                  simulate(500, bursts(40, 90)),
		"large bursts, at 85% of the capacity":           simulate(10_000, bursts(1020, 120)),
	} {
		if shed, waited := outcome(checks, "", 0); shed != 0 || waited < lateAfter {
			t.Errorf("%s: %.3f were shed, after up to %v", name, shed, waited)
		}
	}
}

func TestABurstOnTopOfOtherTrafficIsNotShed(t *testing.T) {
	for _, capacity := range []int{100, 2000, 25_000} {
		for _, percent := range []int{10, 30, 45} {
			steady := scattered(traffic("steady", capacity*percent/100*20, 0, 20*time.Second))
			burst := traffic("crowd %d", 1000, time.Second, time.Millisecond)
			atOnce, _ := outcome(simulate(capacity, steady, burst), "", 0)
			if batched, _ := outcome(inBatches(capacity, steady, burst), "", 0); atOnce != 0 || batched != 0 {
				t.Errorf("at %d%% of %d a second, %.4f were shed, and %.4f in batches", percent, capacity, atOnce, batched)
			}
		}
	}
}

func TestAQueueThatNeitherGrowsNorDrainsIsShed(t *testing.T) {
	burst, full := traffic("a", 1000, 0, 0), traffic("a", 10_000, 0, 10*time.Second)
	for _, checks := range [][]arrival{simulate(1000, burst, full), inBatches(1000, burst, full)} {
		if _, waited := outcome(checks, "", 3*time.Second); waited > 2*lateAfter {
			t.Errorf("checks still wait %v", waited)
		}
	}
}

// A full socket caps the batches, so that none waits as long as the first did.
func TestAFloodInSmallerBatchesThanTheFirstIsShed(t *testing.T) {
	batches := [][]arrival{traffic("a", 1000, 0, 0)}
	for i := range time.Duration(40) {
		batches = append(batches, traffic("a", 300, time.Second+i*300*time.Millisecond, 0))
	}
	if first := slices.IndexFunc(simulate(1000, batches...), func(c arrival) bool { return c.shed }); first < 0 || first > 2300 {
		t.Errorf("shedding begins at check %d", first)
	}
}

func TestAFloodIsShedAtAnyCapacity(t *testing.T) {
	for _, capacity := range []int{100, 1000, 5000, 10_000} {
		settled := 1 + 2300/capacity // seconds, to verify what passes as a burst
		seconds := settled + 6
		span := time.Duration(seconds) * time.Second
		checks := simulate(capacity,
			traffic("2001:db8::%x", 3*capacity*seconds, 0, span), // one /64
			traffic("192.0.2.1", 100, 0, span),
			traffic("2001:db8::1", 1024, span+time.Second, 0))

		// A check waits until it is late, and then for at most one of each caller.
		longest := lateAfter + 4*time.Second/time.Duration(capacity)
		if shed, waited := outcome(checks[:len(checks)-1024], "2001:", time.Duration(settled)*time.Second); shed < 0.6 || shed > 0.75 || waited > longest {
			t.Errorf("at %d a second, %.2f of the flood were shed, after up to %v", capacity, shed, waited)
		}
		light, _ := outcome(checks, "192.", 0)
		if after, _ := outcome(checks, "", span); light != 0 || after != 0 {
			t.Errorf("at %d a second, %.2f of a light caller were shed, and %.2f of a later burst", capacity, light, after)
		}
	}
}

func TestAFloodFromManyAddressesSparesLightOnes(t *testing.T) {
	const span = 20 * time.Second
	for _, flooders := range []int{1, 16, 256} {
		flood := traffic("", 60_000, 0, span)
		for i := range flood {
			flood[i].from = fmt.Sprint("flood ", i%flooders)
		}
		checks := simulate(1000, scattered(flood), traffic("light %d", 1000, 0, span), traffic("light %d", 1000, time.Second, span))
		if shed, _ := outcome(checks, "light", 0); shed != 0 {
			t.Errorf("beside %d addresses, %.4f were shed", flooders, shed)
		}
	}
}

func TestACrowdOfSingleChecksIsShedQuickly(t *testing.T) {
	const span = 20 * time.Second
	if shed, waited := outcome(simulate(1000, traffic("%d", 60_000, 0, span)), "", span/2); shed < 0.6 || shed > 0.75 || waited > 2*lateAfter {
		t.Errorf("%.2f were shed, after up to %v", shed, waited)
	}
}

func TestAFloodOfCostlyChecksSparesABusyCallerOfCheapOnes(t *testing.T) {
	const span = 10 * time.Second
	for _, rate := range []int{10, 1500, 4000} {
		cheap := costing(5*time.Microsecond, traffic("cheap", 10*rate, 0, span))
		checks := simulate(1000, scattered(traffic("flood", 30_000, 0, span)), scattered(cheap))
		if shed, _ := outcome(checks, "cheap", 0); shed != 0 {
			t.Errorf("at %d a second, %.4f were shed", rate, shed)
		}
	}
}

// slowStore is a replay store across a network.
type slowStore struct{ replay.Store }

func (slowStore) Claim(context.Context, replay.Token) error {
	time.Sleep(time.Second)
	return nil
}

func TestACallerIsChargedForVerifyingButNotForTheStore(t *testing.T) {
	h := open(t, site)
	h.store = slowStore{h.store}
	h.shedder.excess.Store(burstChecks)
	synctest.Test(t, func(t *testing.T) { h.want(t, get("/api", "one: slow 1"), 0, "") })
	if got, want := h.shedder.callers.total, (minCost + time.Millisecond).Seconds(); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCallersAreForgotten(t *testing.T) {
	var c callers
	for i := range 200_000 {
		if c.charge(fmt.Sprint(i), time.Hour); len(c.seconds) > 30_000 {
			t.Fatalf("%d callers after %d checks", len(c.seconds), i)
		}
	}
}

// With one processor the server reads all that has come in, which takes a while,
// and then verifies all that. So each batch is three times the last.
func TestAFloodInBatchesIsShed(t *testing.T) {
	var batches [][]arrival
	for n, at := 30, time.Duration(0); n < 3000; n *= 3 {
		batches = append(batches, traffic("a", n, at, 0))
		at += time.Duration(n) * (time.Millisecond + 3*15*time.Microsecond)
	}
	if first := slices.IndexFunc(simulate(1000, batches...), func(c arrival) bool { return c.shed }); first < 0 || first > burstChecks+200 {
		t.Errorf("shedding begins at check %d", first)
	}
}

func TestAnEarlierFloodIsNotHeldAgainstACaller(t *testing.T) {
	const span, later = 5 * time.Second, time.Minute
	checks := simulate(1000, traffic("a", 15_000, 0, span), traffic("a", 150, later, span), traffic("b", 15_000, later, span))
	if shed, _ := outcome(checks, "a", later); shed != 0 {
		t.Errorf("%.2f were shed", shed)
	}
}

func TestASlowUploadIsNotLate(t *testing.T) {
	h := open(t, site)
	synctest.Test(t, func(t *testing.T) {
		var uploads sync.WaitGroup
		for i := range 2 * burstChecks {
			time.Sleep(time.Millisecond)
			uploads.Go(func() {
				v, _ := h.handleCheck(nil, arrivedAt(time.Now()), func(c any) error {
					time.Sleep(10 * lateAfter)
					return c.(*check).decode(wireOf(get("/api", fmt.Sprint("one: once ", i))))
				}, nil)
				if !v.(*verdict).pass {
					t.Errorf("upload %d: got %+v", i, v)
				}
			})
		}
		uploads.Wait()
	})
}

func TestAnAbandonedCheckIsPartOfTheQueue(t *testing.T) {
	h := open(t, site)
	_, err := h.handleCheck(nil, arrivedAt(time.Now().Add(-time.Second)), func(any) error { return context.Canceled }, nil)
	if late := h.shedder.excess.Load(); late != 1 || err == nil {
		t.Errorf("%d late checks, and %v", late, err)
	}
}

func TestLightCallersGiveWayIfTheyAloneAreTooMany(t *testing.T) {
	const span = 20 * time.Second
	checks := simulate(1000, traffic("heavy", 60_000, 0, span), traffic("light %d", 40_000, 0, span))
	if shed, waited := outcome(checks, "light", span/2); shed < 0.45 || shed > 0.55 || waited > tooLateAfter+lateAfter {
		t.Errorf("%.2f were shed, after up to %v", shed, waited)
	}
}

// overdue is a context on a busy server, where its timer is still waiting to run.
type overdue struct {
	context.Context
	deadline time.Time
}

func (o overdue) Deadline() (time.Time, bool) { return o.deadline, true }

func TestACheckThatExpiresWhileItIsVerifiedUsesUpNothing(t *testing.T) {
	h := open(t, site)
	synctest.Test(t, func(t *testing.T) {
		ctx := overdue{t.Context(), time.Now().Add(time.Microsecond)}
		if a := h.checkMessage(t, ctx, wireOf(get("/api", "one: slow 1"))); a.status != 503 {
			t.Errorf("got %v", a)
		}
	})
	h.want(t, get("/api", "one: once 1"), 0, "")
}

func TestACheckThatIsShedOrAbandonedUsesUpNothing(t *testing.T) {
	h := open(t, site)
	late := arrivedAt(time.Now().Add(-time.Minute))
	for range 10_000 {
		h.shedder.sheds(late, "", time.Now().Add(-burstTime))
	}
	expired, cancel := context.WithDeadline(t.Context(), time.Unix(0, 0))
	defer cancel()
	for _, ctx := range []context.Context{late, expired, overdue{t.Context(), time.Unix(0, 0)}} {
		for path, want := range map[string]int{"/api": 503, "/public": 0, "/trial": 0} {
			if a := h.checkMessage(t, ctx, wireOf(get(path, "one: once 1"))); a.status != want || a.upstream != nil {
				t.Errorf("%s: got %v", path, a)
			}
		}
	}
	if shed := testutil.ToFloat64(h.metrics.shed); shed != 2 {
		t.Errorf("%v checks count as shed, of which the public one is not", shed)
	}
	h.want(t, get("/api", "one: once 1"), 0, "")
	h.want(t, get("/api", "one: once 1"), 409, schemes.Replay)
}
