package authz

import (
	"cmp"
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/countersign/countersign/internal/policy"
	"github.com/countersign/countersign/internal/replay"
	"github.com/countersign/countersign/schemes"
)

// check answers Envoy. It never fails with an error, since failure_mode_allow
// would turn that into an allow.
func (s *server) check(ctx context.Context, c *check, pickedUp time.Time) (response *verdict) {
	defer func() {
		if v := recover(); v != nil {
			s.log.Error("a check panicked", "panic", fmt.Sprint(v), "stack", string(debug.Stack()))
			response = respond(&schemes.Request{}, policy.Decision{})
		}
	}()
	current := s.current.Load()
	r := &schemes.Request{Time: time.Now(), RemoteIP: c.remoteIP}

	deciding, shed := ctx, s.shedder.sheds(ctx, r.RemoteIP, pickedUp)
	if shed {
		deciding = overloaded
	}
	var d policy.Decision
	var verifying time.Duration // without the wait for the replay store
	if !c.isHTTP {
		d.Refusal = &schemes.Refusal{Reason: schemes.Malformed, Detail: "the check holds no HTTP request that can be read"}
	} else {
		s.readRequest(r, c)
		store := &timedStore{Store: s.store, began: r.Time}
		d, verifying = current.Policy.Decide(deciding, r, store), 0
		verifying = store.before
	}
	took := time.Since(r.Time)
	s.shedder.charge(r.RemoteIP, cmp.Or(verifying, took))

	s.metrics.count(d, took)
	if shed && d.Outcome != policy.Public {
		s.metrics.shed.Inc()
		s.overloads.Do(func() { s.log.Warn("overloaded; shedding checks", "address", r.RemoteIP) })
	} else {
		s.logDecision(ctx, current.Config.Log.Decisions, r, d)
	}
	if s.tracer != nil {
		s.tracer.record(ctx, r.Time, d)
	}
	return respond(r, d)
}

type timedStore struct {
	replay.Store
	began  time.Time
	before time.Duration
}

func (s *timedStore) Claim(ctx context.Context, t replay.Token) error {
	s.before = cmp.Or(s.before, time.Since(s.began))
	return s.Store.Claim(ctx, t)
}
