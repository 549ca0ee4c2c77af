package redis

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/valkey-io/valkey-go"

	"github.com/countersign/countersign/internal/replay"
	"github.com/countersign/countersign/internal/valkeyconn"
)

// keepProbing looks every bucket over once a second. So a loss of data raises
// all horizons together, not each at its bucket's next claim.
func (s *Store) keepProbing(ctx context.Context) {
	var lastAudit time.Time
	for tick := time.Tick(time.Second); ; {
		client, err := s.probe(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			err = fmt.Errorf("cannot use Redis: %w", err)
		}
		switch was := *s.fault.Swap(&err); {
		case err != nil && (was == nil || errors.Is(was, errUnprobed)):
			s.log.Error("requests are refused until Redis is back", "error", err.Error())
		case err == nil && (was != nil || time.Since(lastAudit) > time.Minute):
			lastAudit = time.Now()
			s.audit(ctx, client)
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
	}
}

func (s *Store) probe(ctx context.Context) (valkey.Client, error) {
	client, err := s.conn.Connect(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	var errs [bucketCount]error
	var probes sync.WaitGroup
	for i := range s.buckets {
		probes.Go(func() { // the client pipelines them
			b := &s.buckets[i]
			_, errs[i] = s.read(b, s.script.Exec(ctx, client, []string{b.marker}, s.arguments(b.salt.Load(), replay.Entry{}, time.Now())))
		})
	}
	probes.Wait()
	return client, cmp.Or(errs[:]...)
}

// audit warns of a server that would drop entries to make room, since nothing
// can tell afterwards which ones it dropped.
func (s *Store) audit(ctx context.Context, client valkey.Client) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	evicts := false
	for address, info := range valkeyconn.Info(ctx, client, "memory") {
		if policy := info["maxmemory_policy"]; policy != "" && policy != "noeviction" && !evicts {
			if evicts = true; !s.metrics.evicts.Load() {
				s.log.Warn("Redis may evict entries, which lets replays in; set maxmemory-policy to noeviction", "address", address, "policy", policy)
			}
		}
	}
	s.metrics.evicts.Store(evicts)
}

// noteLoss counts the rises of all buckets that come together as one loss.
func (s *Store) noteLoss() {
	if now := time.Now().UnixMilli(); now-s.metrics.lastLoss.Swap(now) > 1000 {
		s.metrics.losses.Inc()
		s.log.Warn("Redis was flushed, restarted or failed over: requests signed before now are refused, and tokens without a time may be forgotten")
	}
}

type metrics struct {
	losses   prometheus.Counter
	lastLoss atomic.Int64
	evicts   atomic.Bool
}

func (s *Store) register(r prometheus.Registerer) {
	flag := func(name, help string, holds func() bool) {
		promauto.With(r).NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			if holds() {
				return 1
			}
			return 0
		})
	}
	flag("countersign_redis_up", "1 if Redis answered the latest probe.", func() bool { return *s.fault.Load() == nil })
	flag("countersign_redis_evicts", "1 if the eviction policy of Redis could drop entries.", s.metrics.evicts.Load)
	s.metrics.losses = promauto.With(r).NewCounter(prometheus.CounterOpts{
		Name: "countersign_redis_losses_total", Help: "Times that Redis was found flushed, restarted or failed over.",
	})
}
