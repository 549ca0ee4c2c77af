package authz

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/countersign/countersign/schemes"
)

func arrivedAt(t time.Time) context.Context {
	return context.WithValue(context.Background(), arrivalKey{}, t)
}

func TestWhoIsShed(t *testing.T) {
	var s shedder
	now := time.Now()
	sheds := func(caller string, waited time.Duration) bool {
		return s.sheds(arrivedAt(now.Add(-waited)), caller, now)
	}
	for range lateAllowance {
		if sheds("heavy", time.Minute) {
			t.Fatal("a burst was shed")
		}
	}
	for i := range 10_000 {
		sheds(fmt.Sprintf("2001:db8::%x", i), lateAfter)
	}
	// Of two light callers, one may share the heavy one's hash.
	if !sheds("2001:db8::1", lateAfter) || sheds("2001:db8::1", lateAfter-1) || sheds("light", lateAfter) && sheds("other", lateAfter) || !sheds("light", tooLateAfter+1) {
		t.Error("only the heavy caller's late checks, and anyone's very late ones, should be shed")
	}
	if now = now.Add(10 * time.Second); sheds("heavy", time.Minute) {
		t.Error("no recovery")
	}
}

func TestACheckThatIsShedOrAbandonedUsesUpNothing(t *testing.T) {
	h := open(t, site)
	late := arrivedAt(time.Now().Add(-time.Minute))
	for range 10_000 {
		h.shedder.sheds(late, "", time.Now())
	}
	expired, cancel := context.WithDeadline(t.Context(), time.Unix(0, 0))
	defer cancel()
	for _, ctx := range []context.Context{late, expired} {
		for path, want := range map[string]int{"/api": 503, "/public": 0, "/trial": 0} {
			if a := h.checkMessage(t, ctx, wireOf(get(path, "one: once 1"))); a.status != want || a.upstream != nil {
				t.Errorf("%s: got %v", path, a)
			}
		}
	}
	h.want(t, get("/api", "one: once 1"), 0, "")
	h.want(t, get("/api", "one: once 1"), 409, schemes.Replay)
}
