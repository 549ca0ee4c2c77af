package cluster

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/countersign/countersign/e2e/rig"
	"github.com/countersign/countersign/internal/keys"
	"github.com/countersign/countersign/schemes/httpsig"
)

const (
	// floodSeconds far outlasts what passes as a burst.
	floodSeconds = 8
	lightRate    = 25
)

// startOneThread returns a server that is easy to overload, and a request for it
// with so many signatures on a curve.
func startOneThread(t *testing.T, curve elliptic.Curve, signatures int) (*rig.Server, *http.Request) {
	s := rig.NewServer(t)
	key := rig.Must(ecdsa.GenerateKey(curve, rand.Reader))
	s.Write(t, "keys/heavy.yaml", string(rig.Must(rig.Must(keys.NewSecret("heavy", "heavy", key, false)).Manifest())))
	s.Configure(t, "schemes: {id: {type: request-id}, slow: {type: http-signature}}\nroutes: [{accept: [id, slow]}]")
	s.Cap(t, "GOMAXPROCS=1")
	s.Start(t)
	s.AwaitReady(t)
	req := rig.NewRequest(t, "GET", "http://h/", "")
	for range signatures {
		req = rig.Unsent(t, &httpsig.Transport{Key: key, Base: rig.Mirror}, req)
	}
	return s, req
}

// The floods have a slow kind of key, so that this process can send three times
// what the server can verify.
func TestOverload(t *testing.T) {
	for result, path := range map[string]string{"invalid_signature": "/changed", "replay": "/"} {
		t.Run(result, func(t *testing.T) {
			s, req := startOneThread(t, elliptic.P384(), 1)
			req.URL.Path = path
			heavy := rig.CheckOf(req)
			heavy.Attributes.Source = rig.Peer("198.51.100.1")
			proxy := rig.Dial(t, s.Listen) // one connection carries everyone's checks
			floodBesideALightCaller(t, s, result,
				func() string { return proxy.CheckWithin(envoyTimeout, heavy) },
				func() string { return proxy.CheckWithin(envoyTimeout, fresh(t, 0)) })
		})
	}
}

// Several signatures make the flood slow enough to leave Envoy a processor.
func TestOverloadThroughEnvoy(t *testing.T) {
	s, heavy := startOneThread(t, elliptic.P384(), 4)
	edge := rig.StartEdge(t, s, rig.EdgeOptions{Flags: []string{"--timeout", envoyTimeout.String()}})
	heavy.Host, heavy.URL.Host, heavy.URL.Path = "h", edge.Address, "/changed"
	flooder := rig.HTTP2.Clone()
	flooder.DialContext = (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).DialContext
	t.Cleanup(flooder.CloseIdleConnections)
	floodBesideALightCaller(t, s, "invalid_signature",
		func() string { return resultOf(flooder, heavy) },
		func() string { return resultOf(rig.HTTP1, rig.Sign(t, "GET", edge.URL+"/", "")) })
}

// resultOf sends a request through Envoy, and names the answer as a Checker would.
func resultOf(via http.RoundTripper, req *http.Request) string {
	resp, err := via.RoundTrip(req)
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	_, _ = io.Copy(io.Discard, resp.Body)
	if resp.StatusCode == http.StatusOK {
		return rig.Allowed
	}
	return cmp.Or(resp.Header.Get("X-Countersign-Reason"), rig.GRPCError)
}

// floodBesideALightCaller takes the result of a heavy check that is verified.
// From the flood's first moment, the light caller and the probes must not fail.
func floodBesideALightCaller(t *testing.T, s *rig.Server, verified string, heavy, light func() string) {
	const sample = 500
	cpu, took := measure(s, func() { rig.Each(sample, 8, func(int) { heavy() }) })
	cost := cpu / sample

	// Capacity is the processor time that the server gets, which drifts on a shared
	// machine. A flood that was far from three times it is repeated, however it went.
	for tries := 1; ; tries++ {
		capacity := func() int { return int(float64(cpu/cost) / took.Seconds()) }
		rate := 3 * capacity()
		var flood, others tally
		cpu, took = measure(s, func() {
			var flooding sync.WaitGroup
			flooding.Go(func() {
				p50, p99 := rig.AtRate(floodSeconds*rate, rate, func(int) { flood.add(heavy()) })
				t.Logf("%d checks a second: %v; p50 %v, p99 %v", rate, flood.n, p50, p99)
			})
			p50, p99 := rig.AtRate(floodSeconds*lightRate, lightRate, func(int) {
				others.add(light())
				rig.Want(t, s.Probe(t, "/readyz"), 200, "")
			})
			flooding.Wait()
			t.Logf("the light caller, with a probe: %v; p50 %v, p99 %v; %.0f MB", others.n, p50, p99, rig.Resident(s.Process))
		})
		rig.Eventually(t, "recovery", func() bool { return heavy() == verified })
		if times := float64(rate) / float64(capacity()); tries < 5 && (times < 2.5 || times > 4.5) {
			t.Logf("that was %.1f times the capacity", times)
			time.Sleep(envoyTimeout) // a server that is still shedding would have an easy start
			continue
		}

		others.wantOnly(t, "the light caller", rig.Allowed)
		// A check that gives up just before its deadline can still miss it.
		shed, missed := flood.n["unavailable"], flood.n[rig.GRPCError]
		if flood.n[verified]+shed+missed != floodSeconds*rate || shed < flood.n[verified]/2 || missed > shed/2 || flood.n[verified] < capacity()*floodSeconds/4 {
			t.Errorf("at a capacity of %d a second, the flood got %v", capacity(), flood.n)
		}
		return
	}
}

// measure returns the server's processor time during some work, and the clock's.
func measure(s *rig.Server, work func()) (cpu, took time.Duration) {
	before, began := rig.CPU(s.Process), time.Now()
	work()
	return rig.CPU(s.Process) - before, time.Since(began)
}

func TestABurstThatFinishesInTimeIsNotShed(t *testing.T) {
	const burst = 3000
	s, req := startOneThread(t, elliptic.P256(), 1)
	req.URL.Path = "/changed"
	check := rig.CheckOf(req)
	workers := []rig.Checker{rig.Dial(t, s.Listen), rig.Dial(t, s.Listen)} // each of Envoy's has a connection

	// Where the burst is more than half a second's work, its deadline grows with it.
	_, work := measure(s, func() { rig.Each(burst, 8, func(i int) { workers[i%2].Check(check) }) })
	var results tally
	_, took := measure(s, func() {
		rig.Each(burst, burst, func(i int) { results.add(workers[i%2].CheckWithin(max(envoyTimeout, 4*work), check)) })
	})
	t.Logf("%v of work took %v; %.0f MB", work, took, rig.Resident(s.Process))
	results.wantOnly(t, "the burst", "invalid_signature")
}
