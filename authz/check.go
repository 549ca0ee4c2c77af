package authz

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/countersign/countersign/internal/policy"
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
	if !c.isHTTP {
		d.Refusal = &schemes.Refusal{Reason: schemes.Malformed, Detail: "the check holds no HTTP request that can be read"}
	} else {
		s.readRequest(r, c)
		d = current.Policy.Decide(deciding, r, s.store.Claim)
	}

	s.metrics.count(d, time.Since(r.Time))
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
