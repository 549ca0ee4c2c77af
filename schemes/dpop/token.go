package dpop

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json"
	"github.com/go-jose/go-jose/v4/jwt"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/countersign/countersign/internal/fetch"
	"github.com/countersign/countersign/internal/nesting"
	"github.com/countersign/countersign/internal/sigalg"
	"github.com/countersign/countersign/schemes"
)

const (
	maxToken    = 16 << 10
	knownTokens = 64 << 10
	// earliness allows for an issuer whose clock is ahead.
	earliness = 30 * time.Second
)

// A badToken says why an access token is no good. Any other error means that
// nobody can tell now.
type badToken string

func (b badToken) Error() string { return "the access token " + string(b) }

const errExpired = badToken("has expired")

// A grant is what a good access token says.
type grant struct {
	client, subject, account string
	scopes                   []string
	header                   schemes.Header // for the upstream
	// bound says that it has any confirmation, and thumbprint is DPoP's.
	bound      bool
	thumbprint string

	until  time.Time // when it must be checked again
	issuer *issuer
	key    string // the thumbprint of the issuer's key, unless it was introspected
}

type tokens struct {
	issuers      map[string]*issuer
	introspector *introspector // nil for none
	known        *lru.Cache[[sha256.Size]byte, *grant]
}

func newTokens(ctx context.Context, configs []issuerConfig, s schemes.Setup) (*tokens, error) {
	t := &tokens{issuers: map[string]*issuer{}}
	t.known, _ = lru.New[[sha256.Size]byte, *grant](knownTokens)
	for _, c := range configs {
		i, err := newIssuer(ctx, c, s)
		switch {
		case err != nil:
		case t.issuers[c.Issuer] != nil:
			err = errors.New("it is listed twice")
		case c.Introspection != nil && t.introspector != nil:
			err = errors.New("only one issuer can have introspection, or each would be shown the other's tokens")
		case c.Introspection != nil:
			t.introspector, err = newIntrospector(i, s)
		}
		if err != nil {
			return nil, fmt.Errorf("the issuer %q: %w", c.Issuer, err)
		}
		t.issuers[c.Issuer] = i
	}
	return t, nil
}

func (t *tokens) verify(ctx context.Context, token string, now time.Time) (g *grant, err error) {
	if len(token) > maxToken || strings.ContainsAny(token, ", \t") {
		return nil, badToken(fmt.Sprintf("is longer than %d bytes, or is not one word", maxToken))
	}
	name := sha256.Sum256([]byte(token))
	g, wasGood := t.known.Get(name)
	if wasGood && now.Before(g.until) && g.keyStands(ctx, now) {
		return g, nil
	}

	if nesting.TooDeepIn(token) {
		return nil, badToken(fmt.Sprintf("has JSON of more than %d levels", nesting.Max))
	}
	var unverified accessClaims
	signed, err := jose.ParseSignedCompact(token, joseAlgorithms)
	switch {
	case err == nil && json.Unmarshal(signed.UnsafePayloadWithoutVerification(), &unverified) == nil:
		g, err = t.verifyJWT(ctx, signed, unverified, now)
	case t.introspector != nil:
		g, err = t.introspector.ask(ctx, token, name, wasGood, now)
	default:
		err = badToken("is not a signed JWT, and no issuer has introspection")
	}
	if err == nil {
		t.known.Add(name, g)
	} else if _, bad := errors.AsType[badToken](err); bad {
		t.known.Remove(name)
	}
	return g, err
}

func (g *grant) keyStands(ctx context.Context, now time.Time) bool {
	if g.key == "" {
		return true
	}
	isOurs := func(k fetch.Key) bool { return k.Thumbprint == g.key }
	keys, _ := g.issuer.keys.Keys(ctx, now, isOurs)
	return slices.ContainsFunc(keys, isOurs)
}

var joseAlgorithms = func() (all []jose.SignatureAlgorithm) {
	for _, name := range sigalg.Names {
		all = append(all, jose.SignatureAlgorithm(name))
	}
	return all
}()

// anyAlgorithm lets go-jose verify "Ed25519" too, which it knows only as "EdDSA".
type anyAlgorithm fetch.Key

func (k anyAlgorithm) VerifyPayload(payload, signature []byte, alg jose.SignatureAlgorithm) error {
	if k.Algorithm != "" && k.Algorithm != string(alg) && !strings.HasPrefix(k.Algorithm, "Ed") || !sigalg.Verify(string(alg), k.Public, payload, signature) {
		return jose.ErrCryptoFailure
	}
	return nil
}

func (t *tokens) verifyJWT(ctx context.Context, signed *jose.JSONWebSignature, c accessClaims, now time.Time) (*grant, error) {
	i, header := t.issuers[c.Issuer], signed.Signatures[0].Header
	if i == nil {
		return nil, badToken("is of an issuer that is not configured")
	}
	// Issuers sign other kinds of JWT with the same keys (RFC 8725, section 3.11).
	typ, _ := header.ExtraHeaders[jose.HeaderType].(string)
	if typ = strings.TrimPrefix(strings.ToLower(typ), "application/"); strings.HasSuffix(typ, "+jwt") && typ != "at+jwt" {
		return nil, badToken("is another kind of JWT")
	}
	if c.Expiry == nil {
		return nil, badToken("has no expiry")
	}

	// Without a kid, only its signature can tell that a token has a new key.
	verdicts := map[[2]string]bool{} // so that no key is tried twice
	hasSigned := func(k fetch.Key) bool {
		if header.KeyID != "" && k.ID != "" && k.ID != header.KeyID {
			return false
		}
		name := [2]string{k.Thumbprint, k.Algorithm}
		if _, tried := verdicts[name]; !tried {
			verdicts[name] = signed.DetachedVerify(signed.UnsafePayloadWithoutVerification(), anyAlgorithm(k)) == nil
		}
		return verdicts[name]
	}
	keys, err := i.keys.Keys(ctx, now, hasSigned)
	if err != nil {
		return nil, err
	}
	signer := slices.IndexFunc(keys, hasSigned)
	if signer < 0 {
		return nil, badToken("is not signed by a key of its issuer")
	}
	g, err := c.grant(i, now)
	if err == nil {
		g.key = keys[signer].Thumbprint
	}
	return g, err
}

// words are a string, a list of strings, or null.
type words []string

func (w *words) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	return (*jwt.Audience)(w).UnmarshalJSON(data)
}

// accessClaims are those of RFC 9068, and of an introspection response.
type accessClaims struct {
	Issuer       string           `json:"iss"`
	Subject      string           `json:"sub"`
	Audience     words            `json:"aud"`
	Expiry       *jwt.NumericDate `json:"exp"`
	NotBefore    *jwt.NumericDate `json:"nbf"`
	ClientID     string           `json:"client_id"`
	Party        string           `json:"azp"` // as Keycloak, Auth0 and Entra name the client
	OktaClient   string           `json:"cid"`
	Scope        words            `json:"scope"`
	Scp          words            `json:"scp"`
	Confirmation map[string]any   `json:"cnf"`

	Active    bool   `json:"active"`
	TokenType string `json:"token_type"`
	TokenUse  string `json:"token_use"`
}

func (c accessClaims) grant(i *issuer, now time.Time) (*grant, error) {
	g := &grant{
		client: cmp.Or(c.ClientID, c.Party, c.OktaClient, c.Subject), subject: c.Subject, issuer: i, until: c.Expiry.Time(),
		scopes: strings.Fields(strings.Join(slices.Concat(c.Scope, c.Scp), " ")), bound: c.Confirmation != nil,
	}
	g.thumbprint, _ = c.Confirmation["jkt"].(string)
	g.account = fmt.Sprintf("%q %q %q", i.Issuer, g.client, g.subject)
	g.header = schemes.Header{{Name: headerIssuer, Value: i.Issuer}, {Name: headerScope, Value: strings.Join(g.scopes, " ")}}
	switch {
	case !slices.ContainsFunc(i.Audiences, jwt.Audience(c.Audience).Contains):
		return nil, badToken("is for another audience")
	case c.Expiry != nil && !now.Before(g.until):
		return nil, errExpired
	case c.NotBefore.Time().After(now.Add(earliness)):
		return nil, badToken("is not valid yet")
	case g.client == "":
		return nil, badToken("names no client and no subject")
	}
	return g, nil
}
