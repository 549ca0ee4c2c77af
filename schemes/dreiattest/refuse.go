package dreiattest

import (
	"errors"
	"net/http"

	"github.com/countersign/countersign/schemes"
)

// Phones throw their key away on invalid_key, and newer Android ones on any 401.
// So a refusal is a 403, and one that a new key would not cure has another code.
const (
	codeInvalidKey = "dreiAttest_invalid_key"
	codeNonce      = "dreiAttest_nonce_mismatch"
	codePolicy     = "dreiAttest_policy_violation"
)

var errNonce = errors.New("the attestation was made for another nonce, uid or key")

func word(code string) schemes.Response {
	return schemes.Response{Status: http.StatusForbidden, Body: `{"code":"` + code + `"}`, Header: schemes.Header{
		{Name: headerError, Value: code}, {Name: "Content-Type", Value: "application/json"},
	}}
}

func violation(reason schemes.Reason, cause string) *schemes.Refusal {
	return &schemes.Refusal{Reason: reason, Cause: cause, Response: word(codePolicy)}
}

func invalidKey(cause string) *schemes.Refusal {
	return &schemes.Refusal{Reason: schemes.InvalidSignature, Cause: cause, Response: word(codeInvalidKey)}
}

func nonceMismatch(cause string) *schemes.Refusal {
	return &schemes.Refusal{Reason: schemes.Challenge, Cause: cause, Response: word(codeNonce)}
}

func readBody(r *schemes.Request) ([]byte, error) {
	body, err := r.Body()
	if refusal, ok := errors.AsType[*schemes.Refusal](err); ok {
		return nil, violation(refusal.Reason, refusal.Detail)
	}
	return body, err
}

func (*verifier) Refuse(r *schemes.Request, _ *schemes.Identity, reason schemes.Reason) schemes.Response {
	switch call := endpoint(r); {
	case reason == schemes.Unavailable, call == "DELETE device":
		return schemes.Response{}
	case reason == schemes.Stale, reason == schemes.Replay && call == "POST key":
		return word(codeNonce)
	}
	return word(codePolicy)
}
