package webhook

import (
	"context"
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/countersign/countersign/schemes"
)

// maxSignatures allows for a sender that is rotating its secret.
const maxSignatures = 8

// holdsTime finds an ID that has swallowed the signed time and the start of the
// body, so that a number in the body would pass for the time.
var holdsTime = regexp.MustCompile(`\.\d{9,}(\.|$)`)

type verifier struct {
	config
	sender
	keys func(client string, at time.Time) []schemes.Key
}

func (v *verifier) Verify(_ context.Context, r *schemes.Request) (id schemes.Identity, _ error) {
	d, ok := v.read(r.Header)
	if !ok {
		return id, schemes.ErrNotMine
	}
	refuse := func(refusal schemes.Refusal) (schemes.Identity, error) {
		refusal.Client, refusal.RequestID = v.Client, d.id
		return id, &refusal
	}
	timed := v.Sender != "github"
	seconds, err := strconv.ParseUint(d.timestamp, 10, 40)
	switch n := len(d.macs) + len(d.ed25519s); {
	case n == 0 || n > maxSignatures:
		return refuse(schemes.Refusal{Reason: schemes.Malformed, Detail: fmt.Sprintf("there must be 1 to %d signatures of a known version", maxSignatures)})
	case timed && err != nil:
		return refuse(schemes.Refusal{Reason: schemes.Malformed, Detail: "the timestamp must be in Unix seconds"})
	case v.Sender == "standard" && d.id == "":
		return refuse(schemes.Refusal{Reason: schemes.Malformed, Detail: "webhook-id is missing"})
	case holdsTime.MatchString(d.id):
		return refuse(schemes.Refusal{Reason: schemes.Malformed, Detail: "webhook-id must not hold a dot and a timestamp"})
	}
	body, err := r.Body()
	if err != nil {
		return id, err
	}

	keys := v.keys(v.Client, r.Time)
	var signers []schemes.Key
	for _, key := range keys {
		if v.signedBy(key, d, body) {
			signers = append(signers, key)
		}
	}
	if signers == nil {
		cause := "the signature does not match the body and the client's secret"
		if keys == nil {
			cause = "the client has no Secret in force"
		}
		return refuse(schemes.Refusal{Reason: schemes.InvalidSignature, Cause: cause})
	}

	id = schemes.Identity{Client: v.Client, RequestID: d.id, Reusable: !timed && (v.RefuseReplays == nil || !*v.RefuseReplays)}
	if id.Reusable {
		return id, nil
	}
	signed := sha256.New()
	signed.Write([]byte(v.prefix(d)))
	signed.Write(body)
	if id.Token.ID = string(signed.Sum(nil)); timed {
		id.Token.Signed, id.Token.MaxAge = time.Unix(int64(seconds), 0), v.MaxAge
	}
	// The sender has not signed the client's name, which a reload can change. So the
	// token is claimed under each key as well. The name still counts, for a delivery
	// that is signed with a key which the client is given later.
	byName := id
	for _, key := range signers {
		byKey := byName
		byKey.Token.Account = v.fingerprint(key)
		id.Others = append(id.Others, byKey)
	}
	return id, nil
}

// fingerprint is the same for every spelling of a key, and is no client's name.
func (v *verifier) fingerprint(key schemes.Key) string {
	if public, ok := key.Public.(ed25519.PublicKey); ok {
		return "\x00" + string(public)
	}
	return "\x00" + string(v.mac(key.HMAC, delivery{}, nil))
}

func (v *verifier) signedBy(key schemes.Key, d delivery, body []byte) bool {
	if public, ok := key.Public.(ed25519.PublicKey); ok && d.ed25519s != nil {
		text := append([]byte(v.prefix(d)), body...)
		return slices.ContainsFunc(d.ed25519s, func(signature []byte) bool { return ed25519.Verify(public, text, signature) })
	}
	want := v.mac(key.HMAC, d, body)
	return want != nil && slices.ContainsFunc(d.macs, func(got []byte) bool { return hmac.Equal(got, want) })
}
