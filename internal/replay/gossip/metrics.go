package gossip

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	fallbacks, copies prometheus.Counter
}

func (s *Store) register(r prometheus.Registerer) metrics {
	with := promauto.With(r)
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "countersign_gossip_members", Help: "Replicas that this one takes to be alive, with itself.",
	}, func() float64 { return float64(1 + len(s.peers())) })
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "countersign_gossip_settled", Help: "1 if this replica is current, and it and all its peers ask each other.",
	}, func() float64 {
		if s.settled() {
			return 1
		}
		return 0
	})
	return metrics{
		fallbacks: with.NewCounter(prometheus.CounterOpts{
			Name: "countersign_gossip_fallbacks_total", Help: "Times that a claim passed over peers that did not answer.",
		}),
		copies: with.NewCounter(prometheus.CounterOpts{
			Name: "countersign_gossip_copies_total", Help: "Times that a peer's whole table was copied.",
		}),
	}
}

func (s *Store) settled() bool {
	return s.observe().current && !s.leaving.Load() && !slices.ContainsFunc(s.peers(), func(p *peer) bool {
		return p.contact() != heard || !p.latest().Listed || p.copyDue.Load() || len(s.copying) > 0
	})
}
