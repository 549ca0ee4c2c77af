// Package kit is what a built-in scheme gives the commands besides verifying:
// a signer for request and sign, samples for demo, and clues for explain.
//
// A scheme implements these interfaces on unexported types, so that they add
// nothing to its public API.
package kit

import (
	"flag"
	"net/http"
	"slices"
	"strings"

	"github.com/countersign/countersign/schemes"
)

// A Kit is the [schemes.Type] of a built-in scheme.
type Kit interface {
	schemes.Type

	// Signer declares the scheme's own flags. The result is called once they
	// have been parsed.
	Signer(flags *flag.FlagSet) Signer

	// Samples returns fresh setups for the demo.
	Samples() []Sample
}

// A Signer returns a transport that signs requests and passes them to base.
type Signer func(c Caller, base http.RoundTripper) (http.RoundTripper, error)

// A Caller is who signs.
type Caller struct {
	Client string
	// Key is a crypto.Signer, a []byte for a shared secret, or nil.
	Key any
}

// A Sample is one way to use a scheme.
type Sample struct {
	// Name names the scheme's entry, its route and its client.
	Name  string
	Title string
	// Entry is the scheme's settings, without its type.
	Entry map[string]any
	// Key is the client's. The server gets its other half in a Secret.
	Key any
	// Flags are the signer's.
	Flags []string
}

// An Explainer is a [schemes.Scheme] that can say what it expected.
type Explainer interface {
	// Signed returns the text that r's signature must cover.
	Signed(r *schemes.Request) []byte
	// Suspects returns faults that are peculiar to the scheme.
	Suspects(r *schemes.Request) []Suspect
}

// A Suspect is something that may have happened to a request since it was signed.
type Suspect struct {
	// Story says what happened and what to do about it.
	Story string
	// Undo restores a shallow copy of the request.
	Undo func(r *schemes.Request)
}

// WithField returns a copy of h in which the named field has one value, or
// none if value is empty.
func WithField(h schemes.Header, name, value string) schemes.Header {
	h = slices.DeleteFunc(slices.Clone(h), func(f schemes.Field) bool { return strings.EqualFold(f.Name, name) })
	if value == "" {
		return h
	}
	return append(h, schemes.Field{Name: name, Value: value})
}
