package replay

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

func (t *Table) register(r prometheus.Registerer) {
	gauge := func(name, help string, value func() float64) {
		promauto.With(r).NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value)
	}
	gauge("countersign_replay_entries", "Tokens that the replay store holds.",
		func() float64 { return float64(t.Len()) })
	gauge("countersign_replay_capacity", "Tokens that the replay store can hold with a time, and as many without.",
		func() float64 { return float64(t.options.Capacity) })
	gauge("countersign_replay_reach_seconds", "How far back a token without a time is sure to be remembered.",
		func() float64 { return t.Reach(time.Now()).Seconds() })

	for kind, count := range map[string]func() uint64{"timed": t.timedEvictions.Load, "untimed": t.untimedEvictions.Load} {
		promauto.With(r).NewCounterFunc(prometheus.CounterOpts{
			Name:        "countersign_replay_evictions_total",
			Help:        "Tokens dropped before their time, for lack of room.",
			ConstLabels: prometheus.Labels{"kind": kind},
		}, func() float64 { return float64(count()) })
	}
}
