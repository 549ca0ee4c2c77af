// Package replay remembers use-once tokens, so that each is accepted once.
//
// A store that must forget a timed token raises a horizon to the token's time
// and refuses whatever was signed at or before it. It trades a replay for a
// refusal that the client can cure by signing again. docs/replay.md states the
// whole promise and its limits.
package replay

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A Store decides which use of a token is the first.
type Store interface {
	// Claim returns nil for the first use of a token. Every error refuses it.
	Claim(ctx context.Context, t Token) error
	// Ready returns nil when a freshly signed token would pass, else why not.
	Ready() error
	// Close hands over what others need, and stops the store's goroutines.
	Close() error
}

// What a claim fails with. Any other error means that the store cannot decide.
var (
	ErrReplay = errors.New("the token has been used")
	ErrStale  = errors.New("the signed time is not accepted")
	ErrFull   = errors.New("the replay store has no room for this client")
)

// ErrHorizon is the [ErrStale] of a token that the store may have forgotten.
var ErrHorizon = fmt.Errorf("%w: it is not after the replay horizon, which a restart, an overflow or a loss of data has raised", ErrStale)

// A Token names one use of a client's key.
type Token struct {
	Type   string // of the scheme
	Client string
	ID     string
	Signed time.Time     // unused without MaxAge
	MaxAge time.Duration // zero for a token without a time
}

// CheckTime returns an [ErrStale] if a timed token is outside its window.
func (t Token) CheckTime(now time.Time, skew time.Duration) error {
	switch {
	case t.MaxAge == 0:
		return nil
	case t.Signed.Before(now.Add(-t.MaxAge)):
		return fmt.Errorf("%w: it is more than %s before the server's clock", ErrStale, t.MaxAge)
	case t.Signed.After(now.Add(skew)):
		return fmt.Errorf("%w: it is more than %s after the server's clock", ErrStale, skew)
	}
	return nil
}

// Options are the settings that every store has.
type Options struct {
	// Capacity is the most entries that a store in memory holds.
	Capacity int
	// ClockSkew is how far in the future a signed time may lie.
	ClockSkew time.Duration
	// Retention is how long a token without a time is kept; zero is for ever.
	Retention time.Duration
	// RefuseWhenFull forbids forgetting such a token early.
	RefuseWhenFull bool
}

// ReadyAfter is [Store.Ready] for a store whose every horizon is at least the
// given Unix millisecond. Most schemes sign whole seconds, rounded down, so the
// clock must be in the next second.
func ReadyAfter(horizon int64, now time.Time) error {
	if now.Truncate(time.Second).UnixMilli() > horizon {
		return nil
	}
	return fmt.Errorf("the replay store refuses requests signed up to %s, which an earlier one may have accepted",
		time.UnixMilli(horizon).UTC().Format(time.RFC3339))
}
