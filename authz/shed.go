package authz

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/tap"
)

// A check that has waited for a processor is the sign of a queue. Counting
// checks under way would miss it, because the queue is the scheduler's.
const (
	lateAfter = 20 * time.Millisecond
	// A queue is a burst, of which nothing is shed, until it has outlasted both of
	// these. The first is what Envoy has in flight by default, and as many again
	// for the checks that queue behind those.
	burstChecks = 2048
	burstTime   = 250 * time.Millisecond
	// A lull makes up for a queue that has stood this many times as long. It does
	// not simply end the queue, since reading a large batch looks like a short one.
	lullWeight = 10
	// tooLateAfter shows that shedding the heavy callers is not enough.
	tooLateAfter = time.Second
)

var errOverloaded = errors.New("the server is overloaded")

// overloaded stands in for the context of a check that is shed.
var overloaded = func() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	cancel(errOverloaded)
	return ctx
}()

type arrivalKey struct{}

// stampArrival runs as a check's first frame is read, before it is queued.
func stampArrival(ctx context.Context, _ *tap.Info) (context.Context, error) {
	return context.WithValue(ctx, arrivalKey{}, time.Now()), nil
}

// A shedder tells an overload from a burst, and chooses the checks that give way.
type shedder struct {
	// excess is the late checks of the present queue, less those on time. So a
	// busy server's few stragglers never add up to an overload.
	excess atomic.Int64

	mu        sync.Mutex
	stood     time.Duration // how long the queue has stood, less its lulls
	lastLate  time.Time
	lastBurst time.Time // when the queue last counted as a burst
	callers   callers
}

// sheds takes the time at which a goroutine picked the check up. That is before
// its message was read, so a slow upload is not late.
func (s *shedder) sheds(ctx context.Context, address string, now time.Time) bool {
	arrived, ok := ctx.Value(arrivalKey{}).(time.Time)
	waited := now.Sub(arrived)
	if !ok || waited < lateAfter {
		if s.excess.Load() > 0 {
			s.excess.Add(-1)
		}
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	lull := min(max(arrived.Sub(s.lastLate), 0), time.Minute)
	excess := s.excess.Load()
	if s.stood -= lullWeight * lull; s.stood <= 0 || excess <= 0 {
		excess, s.stood, s.lastLate, s.callers = 0, lateAfter, now, callers{}
	} else if now.After(s.lastLate) {
		s.stood, s.lastLate = min(s.stood+now.Sub(s.lastLate)-lull, 4*burstTime), now
	}
	s.excess.Store(min(excess+1, 2*burstChecks))

	if excess < burstChecks || s.stood < burstTime {
		s.lastBurst = now
		return false
	}
	return s.callers.heavy(address) || waited > tooLateAfter && arrived.After(s.lastBurst)
}

// charge holds a check against its caller, if there is a queue.
func (s *shedder) charge(address string, verifying time.Duration) {
	if s.excess.Load() > 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.callers.charge(address, verifying)
	}
}
