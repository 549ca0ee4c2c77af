package cluster

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"sync"
	"testing"
	"time"

	"github.com/countersign/countersign/e2e/rig"
	"github.com/countersign/countersign/internal/keys"
	"github.com/countersign/countersign/schemes/httpsig"
)

// The server has one thread and the flood a slow kind of key, so that this
// process can send three times what the server can verify.
func TestOverload(t *testing.T) {
	s := rig.NewServer(t)
	key := rig.Must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader))
	s.Write(t, "keys/heavy.yaml", string(rig.Must(rig.Must(keys.NewSecret("heavy", "heavy", key, false)).Manifest())))
	s.Configure(t, "schemes: {id: {type: request-id}, slow: {type: http-signature}}\nroutes: [{accept: [id, slow]}]")
	s.Cap(t, "GOMAXPROCS=1")
	s.Start(t)
	s.AwaitReady(t)
	envoy := rig.Dial(t, s.Listen) // one connection carries everyone's checks

	for flood, path := range map[string]string{"invalid_signature": "/changed", "replay": "/"} {
		t.Run(flood, func(t *testing.T) {
			req := rig.Unsent(t, &httpsig.Transport{Key: key, Base: rig.Mirror}, rig.NewRequest(t, "GET", "http://h/", ""))
			req.URL.Path = path
			heavy := rig.CheckOf(req)
			heavy.Attributes.Source = rig.Peer("198.51.100.1")
			envoy.Check(heavy)
			capacity := 0
			for range 4 { // the best try counts; the others have met a busy machine
				began := time.Now()
				rig.Each(250, 4, func(int) { envoy.Check(heavy) })
				capacity = max(capacity, int(250/time.Since(began).Seconds()))
			}

			for {
				rate, began := 3*capacity, time.Now()
				got := floodBesideOthers(t, s, envoy, heavy, rate)
				capacity = int(float64(got[flood]) / time.Since(began).Seconds())
				if got["unavailable"]+got[flood] != floodChecks {
					t.Errorf("the flood got %v", got)
				}
				rig.Eventually(t, "recovery", func() bool { return envoy.Check(heavy) == flood })

				// A machine that has sped up was not overloaded, and needs a faster flood.
				if rate >= 2*capacity {
					if got["unavailable"] < got[flood]/2 {
						t.Errorf("too little was shed: %v", got)
					}
					return
				}
			}
		})
	}
}

// floodChecks far outlasts what passes as a burst, however slow the machine is.
const floodChecks = 16_000

// floodBesideOthers returns the flood's results. Light callers and probes must not fail meanwhile.
func floodBesideOthers(t *testing.T, s *rig.Server, envoy rig.Checker, heavy *rig.Check, rate int) map[string]int {
	var flooder, others tally
	var traffic sync.WaitGroup
	traffic.Go(func() {
		p50, p99 := rig.AtRate(floodChecks, rate, func(int) { flooder.add(envoy.Check(heavy)) })
		t.Logf("%d checks a second: %v; p50 %v, p99 %v", rate, flooder.n, p50, p99)
	})
	p50, p99 := rig.AtRate(50*floodChecks/rate, 50, func(int) {
		light := fresh(t, 0)
		light.Attributes.Source = rig.Peer("192.0.2.1")
		others.add(envoy.Check(light))
		rig.Want(t, s.Probe(t, "/readyz"), 200, "")
	})
	traffic.Wait()
	t.Logf("others, with a probe: p50 %v, p99 %v; %.0f MB", p50, p99, rig.Resident(s.Process))
	others.wantOnly(t, "others", rig.Allowed)
	return flooder.n
}
