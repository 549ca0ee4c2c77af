package replay

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"
)

func liveHeap() float64 {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// BenchmarkHeapPerID measures a store of one million when it first fills up,
// and again after three million more have passed through it.
func BenchmarkHeapPerID(b *testing.B) {
	const capacity = 1_000_000
	for _, clients := range []int{1, 1000, 10_000, 20_000, 30_000, 40_000, 60_000, 100_000, capacity} {
		b.Run(fmt.Sprint("clients=", clients), func(b *testing.B) {
			for b.Loop() {
				before := liveHeap()
				r := newRig(Options{Capacity: capacity})
				for i := range 4 * capacity {
					if err := r.claim(r.untimed(strconv.Itoa(i % clients))); err != nil {
						b.Fatal(err)
					}
					if i == capacity {
						b.ReportMetric((liveHeap()-before)/float64(r.Len()), "B/ID-full")
					}
				}
				each := (liveHeap() - before) / float64(r.Len())
				if b.ReportMetric(each, "B/ID-churned"); each > 200 {
					b.Errorf("an ID takes %.0f bytes, against a promise of 200", each)
				}
				runtime.KeepAlive(r)
			}
		})
	}
}

func BenchmarkClaim(b *testing.B) {
	m := NewMemory(Options{Capacity: 1_000_000}, slog.New(slog.DiscardHandler), nil)
	defer m.Close()
	var serial atomic.Int64
	b.ReportAllocs()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			token := Token{Type: "request-id", Client: "billing", ID: strconv.FormatInt(serial.Add(1), 16)}
			if err := m.Claim(context.Background(), token); err != nil {
				b.Error(err)
			}
		}
	})
}
