package bench

import (
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/countersign/countersign/e2e/rig"
)

func startWithStore(b *testing.B, ids, replay string) (*rig.Server, *subject) {
	server := rig.StartServer(b, "schemes: {s: {type: request-id, "+ids+"}}\nroutes: [{accept: [s]}]\nreplay: {clockSkew: 1s"+replay+"}")
	return server, &subject{Process: server.Process, Checker: rig.Dial(b, server.Listen)}
}

var kindsOfID = map[string]string{"timed": "ids: timed, maxAge: 1h", "untimed": "ids: any"}

// BenchmarkDirectory sends the same HMAC checks by turns to a server with a table on
// disk, and to one without.
// The tables are full, so the file is written anew again and again.
func BenchmarkDirectory(b *testing.B) {
	_, without := startWithStore(b, kindsOfID["untimed"], ", capacity: 50000")
	_, with := startWithStore(b, kindsOfID["untimed"], ", capacity: 50000, directory: state")
	for range 3 * rounds {
		var checks []*rig.Check
		for range 10_000 {
			checks = append(checks, rig.CheckOf(rig.Unsent(b, rig.Billing(rig.Mirror), order(b, "https://api.example.com/orders", kibibyte))))
		}
		without.round(b, checks)
		with.round(b, checks)
	}
	b.ReportMetric(median(without.cpu), "cpu-µs/check")
	b.ReportMetric(sum(with.cpu)/sum(without.cpu), "x-with-directory") // a median would miss the rounds that write
	b.ReportMetric(0, "ns/op")
}

// BenchmarkAMillionTokens gives what each adds to an idle server's resident memory,
// and how long the server then takes to be ready after a kill.
func BenchmarkAMillionTokens(b *testing.B) {
	const million = 1_000_000
	for kind, ids := range kindsOfID {
		b.Run(kind, func(b *testing.B) {
			server, s := startWithStore(b, ids, ", directory: state")
			idle := rig.Resident(s.Process)
			rig.Each(million, inFlight, func(int) { s.allow(b, rig.CheckOf(rig.Sign(b, "GET", "http://h/", ""))) })
			held := server.Metric(b, "countersign_replay_entries")
			b.ReportMetric(held, "tokens")
			b.ReportMetric((rig.Resident(s.Process)-idle)*1e6/held, "resident-B/token")
			b.ReportMetric(float64(rig.Must(os.Stat(server.Path("state/replay.table"))).Size())/held, "disk-B/token")

			for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
				server.Stop(signal)
				began := time.Now()
				server.Start(b)
				server.AwaitReady(b)
				b.ReportMetric(time.Since(began).Seconds(), fmt.Sprint("s-to-ready-when-", signal))
				if again := server.Metric(b, "countersign_replay_entries"); again < held {
					b.Errorf("%v of %v tokens are left", again, held)
				}
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}
