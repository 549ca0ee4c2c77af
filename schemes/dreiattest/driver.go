package dreiattest

import (
	"context"
	"crypto"
	"time"

	"github.com/countersign/countersign/schemes"
)

// A Driver judges one kind of attestation.
type Driver interface {
	// Attest returns what an attestation vouches for. An error refuses the
	// registration as a policy violation, unless it is a [*schemes.Refusal] with
	// the reason Unavailable.
	Attest(ctx context.Context, r *Registration) (*Attested, error)
}

// A Registration is an app's request to register a key.
type Registration struct {
	// UID is "user;uuid", and App the bundle ID or package name that the app claims.
	UID, App string
	// Attestation, KeyID and PublicKey are the request's fields, as sent.
	Attestation, KeyID, PublicKey string
	// Challenge is the hash that the attestation must carry. It covers the UID,
	// the key and a nonce that the server has checked.
	Challenge []byte
	Header    schemes.Header
	Time      time.Time
}

// Attested is what an attestation vouches for.
type Attested struct {
	Key crypto.PublicKey
	// App is the App ID or the package name.
	App string
	// Evidence is Apple's receipt, or the JSON of Google's verdict.
	Evidence []byte
}

// An Option changes the scheme type.
type Option struct {
	name string
	wrap func(Driver) Driver
}

// WithDriver adds a check to the driver "apple" or "google_play_integrity_api",
// or adds a driver of another name, whose devices sign as Android does. wrap
// gets the driver so far, which refuses everything if there is none.
func WithDriver(name string, wrap func(next Driver) Driver) Option { return Option{name, wrap} }

// A refusing driver gives its text as the reason.
type refusing string

func (why refusing) Attest(context.Context, *Registration) (*Attested, error) {
	return nil, &schemes.Refusal{Reason: schemes.Forbidden, Detail: string(why)}
}
