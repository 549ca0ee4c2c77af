package dpop

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/countersign/countersign/internal/authparam"
	"github.com/countersign/countersign/internal/sigalg"
	"github.com/countersign/countersign/schemes"
)

// What the upstream gets beside the identity.
const (
	headerThumbprint = "x-countersign-dpop-jkt"
	headerIssuer     = "x-countersign-issuer"
	headerScope      = "x-countersign-scope"
)

type verifier struct {
	config
	proofs proofReader
	nonces nonces  // nil for none
	tokens *tokens // nil at a token endpoint
}

func (v *verifier) Verify(ctx context.Context, r *schemes.Request) (schemes.Identity, error) {
	text, authorization := r.Header.Get(headerProof), r.Header.Get("Authorization")
	if v.tokens == nil {
		if text == "" {
			return schemes.Identity{}, schemes.ErrNotMine
		}
		return v.verifyProof(r, text, "")
	}

	token, isDPoP := authparam.Cut(authorization, "DPoP")
	_, isBearer := authparam.Cut(authorization, "Bearer")
	switch {
	case isBearer && v.AllowBearer:
		return v.verifyBearer(ctx, r, token)
	case !isDPoP && text == "":
		return schemes.Identity{}, schemes.ErrNotMine
	case !isDPoP || token == "":
		return schemes.Identity{}, v.refusal(schemes.Malformed, errorToken, "send the access token as Authorization: DPoP")
	case text == "":
		return schemes.Identity{}, v.refusal(schemes.Malformed, errorProof, "the DPoP header is missing")
	}

	possessor, err := v.verifyProof(r, text, token)
	if err != nil {
		return possessor, err
	}
	id, g, err := v.authorize(ctx, r, token, possessor.Client)
	if err != nil {
		return id, err
	}
	// A public client has many users, and one must not crowd out the others.
	id.Token, id.Token.Account = possessor.Token, g.account
	id.RequestID, id.ResponseHeader = possessor.RequestID, possessor.ResponseHeader
	id.UpstreamHeader = append(id.UpstreamHeader, possessor.UpstreamHeader...)
	if v.AsBearer {
		id.UpstreamHeader = append(id.UpstreamHeader, schemes.Field{Name: "authorization", Value: "Bearer " + token})
	}
	return id, nil
}

// verifyProof returns the holder of the proof's key, named by its thumbprint.
func (v *verifier) verifyProof(r *schemes.Request, text, token string) (id schemes.Identity, _ error) {
	p, err := v.proofs.read(text)
	switch {
	case errors.Is(err, errSignature):
		return id, v.refusal(schemes.InvalidSignature, errorProof, err.Error())
	case err != nil:
		return id, v.refusal(schemes.Malformed, errorProof, err.Error())
	case p.Method != r.Method:
		return id, v.refusal(schemes.InvalidSignature, errorProof, "htm is not the request's method")
	case !sameURL(p.URL, r.Scheme, r.Host, r.Target):
		return id, v.refusal(schemes.InvalidSignature, errorProof, "htu is not the request's URL, as the proxy sees it")
	case token != "" && p.TokenHash != tokenHash(token):
		return id, v.refusal(schemes.InvalidSignature, errorProof, "ath is not the hash of the access token")
	}

	const year9999 = 253402300799
	id = schemes.Identity{
		Client: p.thumbprint, RequestID: p.ID, UpstreamHeader: schemes.Header{{Name: headerThumbprint, Value: p.thumbprint}},
		Token: schemes.Token{ID: p.thumbprint + p.ID, Account: "anyone", Signed: time.UnixMilli(int64(min(p.IssuedAt, year9999) * 1000)), MaxAge: v.MaxAge},
	}
	if v.nonces == nil {
		return id, nil
	}
	nonce, ok := v.nonces.check(p.Nonce, p.thumbprint, r.Time)
	if !ok {
		refusal := v.refusal(schemes.Challenge, errorNonce, "sign again with the nonce of this response")
		refusal.Response.Header = append(refusal.Response.Header, v.nextNonce(p.thumbprint, r)...)
		return id, refusal
	}
	if nonce.ageing {
		id.ResponseHeader = v.nextNonce(p.thumbprint, r)
	}
	if !nonce.issued.IsZero() {
		id.Token.Signed, id.Token.MaxAge = nonce.issued, jwtLifetime
	}
	return id, nil
}

func (v *verifier) nextNonce(thumbprint string, r *schemes.Request) schemes.Header {
	return schemes.Header{{Name: headerNonce, Value: v.nonces.issue(thumbprint, r.Time)}}
}

func (v *verifier) verifyBearer(ctx context.Context, r *schemes.Request, token string) (schemes.Identity, error) {
	id, _, err := v.authorize(ctx, r, token, "")
	id.Reusable = true
	return id, err
}

// authorize checks an access token, which must be bound to the key with the
// thumbprint or, given "", to nothing at all.
func (v *verifier) authorize(ctx context.Context, r *schemes.Request, token, thumbprint string) (id schemes.Identity, _ *grant, _ error) {
	g, err := v.tokens.verify(ctx, token, r.Time)
	var refusal *schemes.Refusal
	switch bad, isBad := errors.AsType[badToken](err); {
	case errors.Is(err, errExpired):
		refusal = v.refusal(schemes.Stale, errorToken, err.Error())
	case isBad:
		refusal = v.refusal(schemes.InvalidSignature, errorToken, "the access token is not valid here")
		refusal.Cause = bad.Error()
	case err != nil:
		return id, nil, err
	case thumbprint == "" && g.bound:
		refusal = v.refusal(schemes.InvalidSignature, errorToken, "the access token is bound to a key, so it cannot be sent as Bearer")
	case thumbprint != g.thumbprint:
		refusal = v.refusal(schemes.InvalidSignature, errorToken, "the access token is not bound to the proof's key")
	case slices.ContainsFunc(v.Scopes, func(s string) bool { return !slices.Contains(g.scopes, s) }):
		refusal = v.refusal(schemes.Forbidden, errorScope, "the access token lacks a scope")
	default:
		return schemes.Identity{Client: g.client, Subject: g.subject, UpstreamHeader: g.header}, g, nil
	}
	if g != nil {
		refusal.Client = g.client
	}
	return id, nil, refusal
}

func (v *verifier) refusal(reason schemes.Reason, code, detail string) *schemes.Refusal {
	return &schemes.Refusal{Reason: reason, Detail: detail, Response: v.word(code, detail)}
}

var algorithms = strings.Join(sigalg.Names, " ")

// word puts an error as RFC 9449 has it: in section 5 for an authorization
// server, and in section 7.1 for a resource server.
func (v *verifier) word(code, detail string) schemes.Response {
	if v.tokens == nil {
		body, _ := json.Marshal(map[string]string{"error": code, "error_description": detail})
		return schemes.Response{Status: http.StatusBadRequest, Body: string(body), Header: schemes.Header{
			{Name: "Content-Type", Value: "application/json"}, {Name: "Cache-Control", Value: "no-store"},
		}}
	}
	status, scope := http.StatusUnauthorized, ""
	if code == errorScope {
		status, scope = http.StatusForbidden, strings.Join(v.Scopes, " ")
	}
	challenge := authparam.Format("DPoP", "error", code, "error_description", detail, "scope", scope, "algs", algorithms)
	return schemes.Response{Status: status, Header: schemes.Header{{Name: "WWW-Authenticate", Value: challenge}}}
}

func (v *verifier) Refuse(r *schemes.Request, id *schemes.Identity, reason schemes.Reason) schemes.Response {
	_, isBearer := authparam.Cut(r.Header.Get("Authorization"), "Bearer")
	switch {
	case reason == schemes.NoCredentials && v.tokens == nil:
		return v.word(errorProof, "the DPoP header is missing")
	case reason == schemes.NoCredentials && isBearer:
		return v.word(errorToken, "send a bound access token as Authorization: DPoP, with a proof")
	case reason == schemes.NoCredentials:
		out := v.word("", "")
		if v.AllowBearer {
			out.Header = append(out.Header, schemes.Field{Name: "WWW-Authenticate", Value: "Bearer"})
		}
		return out
	case (reason == schemes.Stale || reason == schemes.Unavailable) && v.Nonce == "jwt" && !id.Reusable:
		// The nonce dates the proof, so only a new nonce can get it past a horizon.
		var out schemes.Response
		if reason == schemes.Stale {
			out = v.word(errorNonce, "sign again with the nonce of this response")
		}
		out.Header = append(out.Header, v.nextNonce(id.UpstreamHeader.Get(headerThumbprint), r)...)
		return out
	case reason == schemes.Stale:
		return v.word(errorProof, "the proof's iat is not accepted; check the clock, and sign again")
	case reason == schemes.Replay:
		return v.word(errorProof, "the proof has been used")
	case reason == schemes.Forbidden && v.tokens == nil:
		return v.word("unauthorized_client", "the proof's key is not admitted")
	}
	return schemes.Response{}
}
