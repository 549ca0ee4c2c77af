package authz

import (
	"context"
	"errors"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/tap"

	"github.com/countersign/countersign/internal/authority"
)

// A check that has waited for a processor is the sign of a queue. Counting
// checks under way would miss it, because the queue is the scheduler's.
const (
	lateAfter = 20 * time.Millisecond
	// A queue is a burst, of which nothing is shed, until it has outlasted both of
	// these. The first is what Envoy has in flight by default.
	burstChecks = 1024
	burstTime   = 250 * time.Millisecond
	// A queue has drained once no check has been late for this long.
	drainedAfter = 100 * time.Millisecond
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

	mu              sync.Mutex
	began, lastLate time.Time // of the present queue
	lastBurst       time.Time // when it last counted as a burst
	callers         callers
}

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
	excess := s.excess.Load()
	if excess <= 0 || arrived.Sub(s.lastLate) > drainedAfter {
		excess, s.began = 0, now
	}
	s.excess.Store(min(excess+1, 2*burstChecks))
	s.lastLate = now

	heavy := s.callers.count(address)
	if excess < burstChecks || now.Sub(s.began) < burstTime {
		s.lastBurst = now
		return false
	}
	return heavy || waited > tooLateAfter && arrived.After(s.lastBurst)
}

// callers counts recent late checks by a hash of their source address, which is
// all that can be trusted before a signature has been verified.
type callers struct {
	counts [1024]uint64
	// squares/total is the count of the caller that a typical check is from.
	total, squares uint64
}

var callerSeed = maphash.MakeSeed()

// count adds a check, and reports whether its caller sends at least half of what
// is typical.
func (c *callers) count(address string) (heavy bool) {
	if c.total == 8*burstChecks {
		c.total, c.squares = 0, 0
		for i, n := range c.counts {
			n /= 2
			c.counts[i], c.total, c.squares = n, c.total+n, c.squares+n*n
		}
	}
	own := &c.counts[maphash.String(callerSeed, authority.Caller(address))%uint64(len(c.counts))]
	*own++
	c.total, c.squares = c.total+1, c.squares+2*(*own)-1
	return 2*(*own) > c.squares/c.total
}
