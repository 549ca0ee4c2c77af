package cluster

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/countersign/countersign/e2e/rig"
)

// envoyTimeout is how long the proxy waits for a check, as we configure it.
const envoyTimeout = 2 * time.Second

// A ledger counts how often each request has been allowed.
type ledger struct {
	mu      sync.Mutex
	allowed []*rig.Check
	twice   map[*rig.Check]bool
}

func (l *ledger) send(check *rig.Check, to rig.Checker) string {
	result := to.CheckWithin(envoyTimeout, check)
	if result == rig.Allowed {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.twice == nil {
			l.twice = map[*rig.Check]bool{}
		}
		if _, again := l.twice[check]; again {
			l.twice[check] = true
		} else {
			l.twice[check], l.allowed = false, append(l.allowed, check)
		}
	}
	return result
}

// resend sends the requests that have passed to a replica, the latest first.
func (l *ledger) resend(to *replica) *tally {
	l.mu.Lock()
	checks := l.allowed
	l.mu.Unlock()
	var results tally
	rig.Each(len(checks), 32, func(i int) { results.add(l.send(checks[len(checks)-1-i], to.Checker)) })
	return &results
}

func (l *ledger) wantOnce(t *testing.T) {
	t.Helper()
	n := 0
	for _, twice := range l.twice {
		if twice {
			n++
		}
	}
	if t.Logf("%d of %d requests passed twice", n, len(l.allowed)); n > 0 || len(l.allowed) == 0 {
		t.Fail()
	}
}

// load sends fresh requests to a replica until stop is called, or for a minute. It
// returns once they flow. kinds is 1 for timed ones alone, and 2 for both.
func (l *ledger) load(t *testing.T, to *replica, kinds int) (stop func() *tally) {
	var results tally
	var sent atomic.Int64
	var stopped atomic.Bool
	var workers sync.WaitGroup
	deadline, checker := time.Now().Add(time.Minute), to.Checker
	for range 8 {
		workers.Go(func() {
			for i := 0; !stopped.Load() && time.Now().Before(deadline); i++ {
				results.add(l.send(fresh(t, i%kinds), checker))
				sent.Add(1)
				time.Sleep(time.Millisecond)
			}
		})
	}
	stop = func() *tally { stopped.Store(true); workers.Wait(); return &results }
	t.Cleanup(func() { stop() })
	rig.Eventually(t, "traffic", func() bool { return sent.Load() > 500 })
	return stop
}

func (r *replica) signal(t testing.TB, s syscall.Signal) { rig.OK(t, r.Process.Process.Signal(s)) }

func (r *replica) restart(t testing.TB) {
	r.Start(t)
	r.Checker = rig.Dial(t, r.Listen)
}

func TestAPauseOfAnyLengthLetsNothingInTwice(t *testing.T) {
	replicas := startGossip(t, 2, "")
	a, b := replicas[0], replicas[1]
	for _, pause := range []time.Duration{300, 550, 800, 1500, 3000, 9000} {
		var l ledger
		stop := l.load(t, b, 2)
		a.signal(t, syscall.SIGSTOP)
		time.Sleep(pause * time.Millisecond)
		stop().wantOnly(t, "fresh requests beside the pause", rig.Allowed)
		var replays sync.WaitGroup
		replays.Go(func() { l.resend(a) }) // the first of these wait in its socket
		time.Sleep(20 * time.Millisecond)
		a.signal(t, syscall.SIGCONT)
		replays.Wait()
		rig.AwaitCluster(t, servers(replicas...)...)
		l.resend(a).wantOnly(t, "replays", "replay")
		l.wantOnce(t)
		accept(t, 100, a)
	}
}

func TestARestartBesideAFrozenPeerLetsNothingInTwice(t *testing.T) {
	replicas := startGossip(t, 2, "")
	a, b := replicas[0], replicas[1]
	var l ledger
	a.signal(t, syscall.SIGSTOP)
	l.load(t, b, 1)().wantOnly(t, "fresh requests beside the pause", rig.Allowed)
	b.Stop(syscall.SIGTERM)
	rig.Contains(t, b.Output(), "has not caught up")
	b.restart(t)
	b.Await(t, "check that it is not frozen")
	rig.Want(t, b.Probe(t, "/readyz"), 503, "")

	a.signal(t, syscall.SIGCONT)
	l.resend(a)
	rig.AwaitCluster(t, servers(replicas...)...)
	for _, r := range replicas {
		l.resend(r)
		accept(t, 100, r)
	}
	l.wantOnce(t)
}

func TestAKillUnderLoadLetsNothingInTwiceAndFailsNobodyElse(t *testing.T) {
	for name, start := range map[string]func(*testing.T) []*replica{
		"gossip among 2": func(t *testing.T) []*replica { return startGossip(t, 2, "") },
		"gossip among 3": func(t *testing.T) []*replica { return startGossip(t, 3, "") },
		"redis":          func(t *testing.T) []*replica { replicas, _ := startRedis(t, 2); return replicas },
	} {
		t.Run(name, func(t *testing.T) {
			replicas := start(t)
			var l ledger
			stopOwn, stopOthers := l.load(t, replicas[0], 2), l.load(t, replicas[1], 2)
			replicas[0].Stop(syscall.SIGKILL)
			for _, r := range replicas[1:] {
				l.resend(r).wantOnly(t, "replays", "replay")
			}
			stopOwn()
			stopOthers().wantOnly(t, "fresh requests", rig.Allowed)
			l.wantOnce(t)
		})
	}
}

func TestARequestSignedAheadOutlivesNoRestartOfAllReplicas(t *testing.T) {
	replicas := dial(t, rig.StartGossip(t, 2, "", func(*rig.Server) string { return strings.Replace(site, "maxAge: 1h", "clockSkew: 20s", 1) })...)
	signedIn := func(d time.Duration) *rig.Check {
		id := fmt.Sprintf("%012x%020x", time.Now().Add(d).UnixMilli(), time.Now().UnixNano())
		return rig.CheckOf(rig.Sign(t, "GET", "http://api.example.com/timed", "", "X-Request-ID", id))
	}
	var l ledger
	rig.Eventually(t, "the end of the first horizon", func() bool { return l.send(signedIn(19*time.Second), replicas[0].Checker) == rig.Allowed })
	for _, r := range replicas {
		r.Stop(syscall.SIGKILL)
	}
	for _, r := range replicas {
		r.restart(t)
	}
	rig.AwaitCluster(t, servers(replicas...)...)
	l.resend(replicas[1]).wantOnly(t, "the replay", "unavailable")
}
