package gossip

import (
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// This file draws the simulation's schedules, and carries their faults out.

// A schedule is a cluster and what befalls it.
type schedule struct {
	seed     uint64
	replicas int
	// In a calm schedule each fault is over, and the cluster has recovered, before
	// the next. Otherwise they pile up.
	calm     bool
	skew     time.Duration // also how far the clocks differ
	timeout  time.Duration
	capacity int
	// peers is "name" for one DNS name, "all" for a list of all addresses, or
	// "partial" for lists that hold only one of each two replicas' addresses.
	peers string
	steps []step
}

type step struct {
	after   time.Duration // since the step before
	fault   string
	replica int
	lasts   time.Duration
	draw    uint64 // for whatever else the fault has to choose
}

func (s schedule) String() string {
	text := fmt.Sprintf("seed %d: %d replicas, calm %t, clockSkew %s, timeout %s, capacity %d, peers %s",
		s.seed, s.replicas, s.calm, s.skew, s.timeout, s.capacity, s.peers)
	for _, st := range s.steps {
		text += fmt.Sprintf("\n  after %-8s %-12s replica %d, for %s", st.after, st.fault, st.replica, st.lasts)
	}
	return text
}

func newRandom(seed, stream uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, stream)) } //nolint:gosec // repeatable

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// between draws each order of magnitude equally often.
func between(r *rand.Rand, low, high time.Duration) time.Duration {
	return time.Duration(float64(low) * math.Pow(float64(high)/float64(low), r.Float64())).Round(low / 10)
}

func drawSchedule(seed uint64) schedule {
	r := newRandom(seed, 0)
	s := schedule{
		seed: seed, replicas: pick(r, 1, 2, 2, 2, 2, 3, 3, 3, 4, 5), calm: r.IntN(4) == 0,
		skew: pick(r, 0, time.Second, time.Second, 5*time.Second), capacity: pick(r, 40, roomy, roomy), peers: pick(r, "name", "name", "all", "partial"),
		timeout: pick[time.Duration](r, 500, 500, 500, 200, 1000) * time.Millisecond,
	}
	// A few kinds of fault meet each other more often than all kinds do.
	kinds := []string{"pause", "kill"}
	for range 3 {
		kinds = append(kinds, pick(r, slices.Sorted(maps.Keys(faults))...))
	}
	n := 2 + r.IntN(7)
	if s.calm {
		n = 1 + r.IntN(3)
	}
	for range n {
		st := step{between(r, time.Millisecond, 4*time.Second), pick(r, kinds...), r.IntN(s.replicas), between(r, 50*time.Millisecond, 12*time.Second), r.Uint64()}
		if r.IntN(20) == 0 {
			st.lasts = between(r, 12*time.Second, 90*time.Second)
		}
		s.steps = append(s.steps, st)
	}
	return s
}

// A fault befalls a machine, and returns when it is over.
type fault struct {
	befall func(w *world, m *machine, st step)
	// Other replicas serve straight through a smooth fault, if it comes alone.
	smooth bool
}

var faults = map[string]fault{
	"pause": {smooth: true, befall: func(w *world, m *machine, st step) {
		if p := w.running(m); p != nil {
			w.upset(st.lasts)
			p.freeze(+1)
			time.Sleep(st.lasts)
			w.replayTo(p) // these wait in its socket
			p.freeze(-1)
		}
	}},
	"stall": {befall: func(w *world, _ *machine, st step) { // of all replicas, as on one busy machine
		all := w.processes()
		w.upset(st.lasts)
		for _, p := range all {
			p.freeze(+1)
		}
		time.Sleep(st.lasts)
		for _, p := range all {
			p.freeze(-1)
		}
	}},
	"kill": {smooth: true, befall: func(w *world, m *machine, st step) {
		w.kill(w.running(m))
		time.Sleep(st.lasts)
		w.start(m)
	}},
	"kill all": {befall: func(w *world, _ *machine, st step) {
		all := w.processes()
		for _, p := range all {
			w.kill(p)
		}
		time.Sleep(st.lasts / 10)
		for _, p := range all {
			w.start(p.machine)
		}
	}},
	"crash": {smooth: true, befall: func(w *world, m *machine, st step) {
		var last *process
		w.change(func() { m.off, last = true, m.process })
		if p := w.running(m); p != nil {
			w.kill(p)
		} else if last != nil {
			last.end() // it is shutting down, and must not run on as if beyond a split
		}
		time.Sleep(st.lasts)
		w.change(func() { m.off = false })
		if st.draw%2 == 0 || len(w.processes()) == 0 {
			w.start(m)
		}
	}},
	"restart": {smooth: true, befall: func(w *world, m *machine, _ step) {
		w.stop(w.running(m))
		w.start(m)
	}},
	"join": {smooth: true, befall: func(w *world, _ *machine, st step) { w.start(&w.machines[st.draw%maxReplicas]) }},
	"leave": {smooth: true, befall: func(w *world, m *machine, _ step) {
		w.stop(w.running(m))
		w.change(func() { m.listed = m.process != nil })
	}},
	"reload": {smooth: true, befall: func(w *world, m *machine, st step) {
		w.change(func() {
			w.settings[m.index].maxAge = pick(newRandom(st.draw, 0), 10*time.Second+2*w.skew, time.Minute, time.Hour)
		})
	}},
	"rotate": {smooth: true, befall: func(w *world, _ *machine, st step) {
		w.changeSecret(st, "OLD NEW", "NEW OLD", "NEW")
	}},
	"swap secret": {befall: func(w *world, _ *machine, st step) {
		if w.peers == "partial" && !w.calm {
			// A replica that starts meanwhile may list no peer, and be listed only by
			// those that cannot speak to it. To both, that is a split.
			w.change(func() { w.splits = append(w.splits, period{time.Now(), time.Now().Add(3 * time.Minute)}) })
		}
		w.changeSecret(st, "NEW")
	}},
	"flood": {smooth: true, befall: func(w *world, m *machine, _ step) {
		if p := w.running(m); p != nil {
			for range 60 {
				w.send(w.newRequest("flood", true), p)
			}
		}
	}},

	"delay": {smooth: true, befall: func(w *world, m *machine, st step) {
		w.impair(st, func(from, to int) bool { return from == m.index || to == m.index }, link{delay: between(newRandom(st.draw, 0), time.Millisecond, 20*time.Millisecond)})
	}},
	"long delay": {befall: func(w *world, m *machine, st step) {
		w.impair(st, func(from, _ int) bool { return from == m.index }, link{delay: between(newRandom(st.draw, 0), 100*time.Millisecond, 3*time.Second)})
	}},
	"one-way loss": {befall: func(w *world, m *machine, st step) {
		w.impair(st, func(from, to int) bool { return from == m.index && st.draw>>to&3 != 0 }, link{cuts: 1})
	}},
	"split": {befall: func(w *world, m *machine, st step) {
		side := st.draw | 1<<m.index
		w.impair(st, func(from, to int) bool { return side>>from&1 != side>>to&1 }, link{cuts: 1})
	}},

	"late DNS": {smooth: true, befall: func(w *world, _ *machine, st step) {
		w.misinform(st, func(ctx context.Context) ([]netip.Addr, error) {
			<-ctx.Done()
			return nil, &net.DNSError{Err: "timeout", IsTimeout: true}
		})
	}},
	"empty DNS": {smooth: true, befall: func(w *world, _ *machine, st step) {
		w.misinform(st, func(context.Context) ([]netip.Addr, error) {
			return nil, &net.DNSError{Err: "no such host", IsNotFound: true}
		})
	}},
	"cached DNS": {smooth: true, befall: func(w *world, _ *machine, st step) {
		var cached []netip.Addr
		w.change(func() { cached = w.listing() })
		w.misinform(st, func(context.Context) ([]netip.Addr, error) { return cached, nil })
	}},
}

// impair adds a fault to some links for a while. One that keeps a message from
// arriving in time is a split.
func (w *world) impair(st step, affects func(from, to int) bool, by link) {
	apply := func(sign int) {
		for from := range maxReplicas {
			for to := range maxReplicas {
				if l := &w.links[from][to]; from != to && affects(from, to) {
					l.cuts, l.delay = l.cuts+sign*by.cuts, l.delay+time.Duration(sign)*by.delay
				}
			}
		}
	}
	w.change(func() {
		if apply(+1); by.cuts > 0 || by.delay >= 100*time.Millisecond {
			w.splits = append(w.splits, period{time.Now(), time.Now().Add(st.lasts + healing)})
		}
	})
	time.Sleep(st.lasts)
	w.change(func() { apply(-1) })
}

// misinform makes the name server fail everyone, while a replica starts.
func (w *world) misinform(st step, answer func(context.Context) ([]netip.Addr, error)) {
	set := func(answer func(context.Context) ([]netip.Addr, error)) {
		w.change(func() {
			for i := range w.machines {
				w.machines[i].dns = answer
			}
		})
	}
	set(answer)
	w.start(&w.machines[st.draw%maxReplicas])
	time.Sleep(3 * st.lasts)
	set(nil)
}

// changeSecret takes all replicas through each stage, one after the other.
func (w *world) changeSecret(st step, stages ...string) {
	w.rotating <- struct{}{}
	defer func() { <-w.rotating }()
	names := strings.NewReplacer("OLD", w.secret, "NEW", fmt.Sprint(st.draw))
	for _, stage := range stages {
		for _, i := range newRandom(st.draw, 0).Perm(maxReplicas) {
			set := secrets(strings.Fields(names.Replace(stage))...)
			w.change(func() { w.settings[i].secrets = set })
			if p := w.running(&w.machines[i]); p != nil {
				p.store.SetSecrets(set)
				time.Sleep(st.lasts / time.Duration(len(stages)*w.replicas))
			}
		}
	}
	w.secret = names.Replace("NEW")
}
