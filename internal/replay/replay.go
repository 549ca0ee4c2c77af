// Package replay remembers use-once tokens, so that each is accepted once.
//
// A store that must forget a timed token raises a horizon to the token's time
// and refuses whatever was signed at or before it. It trades a replay for a
// refusal that the client can cure by signing again later. docs/replay.md states the
// whole promise and its limits.
package replay

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// A Store decides which use of a token is the first.
type Store interface {
	// Claim returns nil for the first use of a token. Every error refuses it.
	Claim(ctx context.Context, t Token) error
	// Release takes back a claim, whatever came of it, whose request has been
	// refused. It does not wait, and touches no other claim to the token. If it
	// fails, the token stays used.
	Release(t Token)
	// Ready returns nil when a freshly signed token would pass, else why not.
	Ready() error
	// Close hands over what others need, and stops the store's goroutines.
	Close() error
}

// What a claim fails with. Any other error means that the store cannot decide.
var (
	ErrReplay  = errors.New("the token has been used")
	ErrFull    = errors.New("the replay store has no room for this client")
	ErrHorizon = errors.New("the signed time is not after the replay horizon, which a restart, an overflow or a loss of data has raised")
)

// A HorizonError is an [ErrHorizon] that knows the horizon, in Unix milliseconds.
type HorizonError int64

func (HorizonError) Error() string { return ErrHorizon.Error() }
func (HorizonError) Unwrap() error { return ErrHorizon }

// Passed returns when a request that is signed anew will be past the horizon.
// Most schemes sign whole seconds, rounded down.
func (h HorizonError) Passed() time.Time {
	return time.UnixMilli(int64(h)).Truncate(time.Second).Add(time.Second)
}

// A Token names one use of a client's key. Its caller has checked that the
// signed time lies within the scheme's window.
type Token struct {
	Type   string // of the scheme
	Client string
	ID     string

	Signed time.Time // unused without MaxAge
	// MaxAge and Skew span the windows of all schemes of the type: how far behind
	// a server's clock the signed time may lie, and how far ahead. MaxAge is zero
	// for a token without a time.
	MaxAge, Skew time.Duration

	// Claim is random and not zero. It tells this use of the token from any other.
	Claim uint64
}

// NewClaim returns a value for [Token.Claim].
func NewClaim() uint64 { return max(rand.Uint64(), 1) } //nolint:gosec // never shown to a caller

// Options are the settings that every store has.
type Options struct {
	// Capacity is the most entries that a table holds with a time, and the most without.
	Capacity int
	// ClockSkew is how far the clocks of replicas may differ, and the Skew of
	// the tokens that readiness speaks for.
	ClockSkew time.Duration
	// Retention is how long a token without a time is kept; zero is for ever.
	Retention time.Duration
	// RefuseWhenFull forbids forgetting such a token early.
	RefuseWhenFull bool
	// Directory, if set, is where a table is kept on disk.
	Directory string
}

// ReadyAfter is [Store.Ready] for a store whose every horizon is at least the
// given Unix millisecond.
func ReadyAfter(horizon int64, now time.Time) error {
	if !now.Before(HorizonError(horizon).Passed()) {
		return nil
	}
	return fmt.Errorf("the replay store refuses requests signed up to %s, which an earlier one may have accepted",
		time.UnixMilli(horizon).UTC().Format(time.RFC3339))
}
