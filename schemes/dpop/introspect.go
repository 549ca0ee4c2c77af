package dpop

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4/json"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/countersign/countersign/internal/fetch"
	"github.com/countersign/countersign/internal/textfile"
	"github.com/countersign/countersign/schemes"
)

const (
	// Anyone can make up tokens, so the issuer is shielded from how many there are.
	introspectionsPerSecond = 200
	knownBadTokens          = 4 << 10
)

// An introspector asks an issuer about opaque tokens (RFC 7662).
type introspector struct {
	*issuer
	secret   string
	endpoint atomic.Pointer[string]
	limit    *rate.Limiter
	asking   singleflight.Group
	// inactive is apart from the good tokens, so that junk cannot push those out.
	inactive *lru.Cache[[sha256.Size]byte, time.Time]
}

func newIntrospector(i *issuer, s schemes.Setup) (*introspector, error) {
	c := i.Introspection
	if c.ClientID == "" || c.ClientSecretFile == "" {
		return nil, errors.New("introspection needs a clientID and a clientSecretFile")
	}
	secret, err := s.ReadFile(c.ClientSecretFile)
	if err != nil {
		return nil, err
	}
	in := &introspector{issuer: i, secret: string(textfile.Secret(secret)), limit: rate.NewLimiter(introspectionsPerSecond, introspectionsPerSecond)}
	in.inactive, _ = lru.New[[sha256.Size]byte, time.Time](knownBadTokens)
	if c.URL != "" {
		in.endpoint.Store(&c.URL)
	}
	return in, fetch.CheckURL(cmp.Or(c.URL, i.Issuer))
}

const errInactive = badToken("is not active, by its issuer")

// ask spares a token that has been good from the limit, which junk can use up.
func (in *introspector) ask(ctx context.Context, token string, name [sha256.Size]byte, wasGood bool, now time.Time) (*grant, error) {
	until := now.Add(in.Introspection.CacheFor)
	if known, ok := in.inactive.Get(name); ok && now.Before(known) {
		return nil, errInactive
	}
	answer, err, _ := in.asking.Do(string(name[:]), func() (any, error) {
		if !wasGood && !in.limit.Allow() {
			return nil, errors.New("too many unknown tokens to introspect")
		}
		return in.post(context.WithoutCancel(ctx), token) // others may wait for this answer
	})
	if err != nil {
		return nil, fmt.Errorf("introspection: %w", err)
	}

	var c accessClaims
	switch err := json.Unmarshal(answer.([]byte), &c); {
	case err != nil:
		return nil, errors.New("introspection: the answer is not JSON of the expected form")
	case !c.Active:
		in.inactive.Add(name, until)
		return nil, errInactive
	case c.Issuer != "" && c.Issuer != in.Issuer:
		return nil, badToken("is of another issuer")
	case strings.Contains(strings.ToLower(c.TokenType+c.TokenUse), "refresh"):
		return nil, badToken("is a refresh token")
	}
	g, err := c.grant(in.issuer, now)
	if err != nil {
		return nil, err
	}
	if g.bound = g.bound || strings.EqualFold(c.TokenType, "DPoP"); c.Expiry == nil || until.Before(g.until) {
		g.until = until
	}
	return g, nil
}

func (in *introspector) post(ctx context.Context, token string) ([]byte, error) {
	if in.endpoint.Load() == nil {
		location, err := in.discover(ctx, "introspection_endpoint")
		if err != nil {
			return nil, err
		}
		in.endpoint.Store(&location)
	}
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, *in.endpoint.Load(), strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Accept", "application/json")
	req.SetBasicAuth(url.QueryEscape(in.Introspection.ClientID), url.QueryEscape(in.secret)) // RFC 6749, section 2.3.1
	return in.client.Do(req)
}
