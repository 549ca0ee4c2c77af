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
	// Offline says that the request will not be sent, so no answer will come.
	Offline bool
}

// A Sample is one way to use a scheme.
type Sample struct {
	// Name names the scheme's entry, its route and its client.
	Name  string
	Title string
	// Entry is the scheme's settings, without its type.
	Entry map[string]any
	// Key is the client's.
	Key any
	// Secret says how the server knows the client.
	Secret SecretKind
	// Files lie beside the configuration, for Entry to name.
	Files map[string][]byte
	// Flags are the signer's.
	Flags []string
	// Covers lists what the signature protects. The demo changes the first.
	Covers []Part
}

// A SecretKind is a way to be known to the server.
type SecretKind int

// The kinds.
const (
	KeySecret  SecretKind = iota // by a Secret with the key's other half
	PeerSecret                   // by one that also has the key's libp2p peer ID
	NoSecret
)

// A Part is a part of a request.
type Part string

// The parts.
const (
	Body   Part = "body"
	Method Part = "method"
	Host   Part = "host"
	Path   Part = "path"
	Query  Part = "query"
)

// Everything is all the parts.
var Everything = []Part{Body, Method, Host, Path, Query}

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
