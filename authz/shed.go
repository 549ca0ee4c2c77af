package authz

import (
	"context"
	"errors"
	"hash/maphash"
	"sync"
	"time"

	"google.golang.org/grpc/tap"
)

// A check that has waited for a processor is the sign of overload. Counting
// checks under way would miss it, because the queue is the scheduler's.
const (
	lateAfter = 20 * time.Millisecond
	// tooLateAfter sheds even light callers.
	tooLateAfter = time.Second
	// lateAllowance checks a second may be late without any being shed, so that
	// a burst, a pause or a slow upload costs nothing.
	lateAllowance = 256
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

// A shedder chooses among late checks. It goes by the caller's address, which is
// all that can be trusted before a signature has been verified.
type shedder struct {
	mu             sync.Mutex
	since          time.Time
	late, heaviest uint32
	byCaller       [1024]uint32 // by a hash of the address
}

var callerSeed = maphash.MakeSeed()

func (s *shedder) sheds(ctx context.Context, caller string, now time.Time) bool {
	arrived, ok := ctx.Value(arrivalKey{}).(time.Time)
	waited := now.Sub(arrived)
	if !ok || waited < lateAfter {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// Halving keeps the ranking of callers, and an overload that goes on.
	if seconds := now.Sub(s.since) / time.Second; seconds > 0 {
		s.since, s.late, s.heaviest = now, s.late>>seconds, s.heaviest>>seconds
		for i := range s.byCaller {
			s.byCaller[i] >>= seconds
		}
	}
	own := &s.byCaller[maphash.String(callerSeed, caller)%uint64(len(s.byCaller))]
	*own++
	s.late, s.heaviest = s.late+1, max(s.heaviest, *own)
	return s.late > 2*lateAllowance && (*own > s.heaviest/2 || waited > tooLateAfter)
}
