package authz

import (
	"context"
	"errors"
	"hash/maphash"
	"sync"
	"time"

	"google.golang.org/grpc/tap"

	"github.com/countersign/countersign/internal/authority"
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
	mu       sync.Mutex
	since    time.Time
	byCaller [1024]uint64 // late checks, by a hash of the address
	// squares/late is the count of the caller that a typical late check is from.
	late, squares uint64
}

var callerSeed = maphash.MakeSeed()

// sheds spares callers that send less than half of what is typical.
func (s *shedder) sheds(ctx context.Context, address string, now time.Time) bool {
	arrived, ok := ctx.Value(arrivalKey{}).(time.Time)
	waited := now.Sub(arrived)
	if !ok || waited < lateAfter {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// Halving keeps the ranking of callers, and an overload that goes on.
	if seconds := now.Sub(s.since) / time.Second; seconds > 0 {
		s.since, s.late, s.squares = now, 0, 0
		for i, n := range s.byCaller {
			n >>= seconds
			s.byCaller[i], s.late, s.squares = n, s.late+n, s.squares+n*n
		}
	}
	own := &s.byCaller[maphash.String(callerSeed, authority.Caller(address))%uint64(len(s.byCaller))]
	*own++
	s.late, s.squares = s.late+1, s.squares+2*(*own)-1
	return s.late > 2*lateAllowance && (2*(*own) > s.squares/s.late || waited > tooLateAfter)
}
