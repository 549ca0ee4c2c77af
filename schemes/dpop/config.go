package dpop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/countersign/countersign/schemes"
)

// Type returns the scheme type "dpop", which every server has built in.
func Type() schemes.Type { return kind{} }

type kind struct{}

type config struct {
	Role        string         `yaml:"role" oneof:"resource token-endpoint"`
	Nonce       string         `yaml:"nonce" oneof:"totp jwt none"`
	MaxAge      time.Duration  `yaml:"maxAge"`
	Issuers     []issuerConfig `yaml:"issuers"`
	Scopes      []string       `yaml:"scopes"`
	AsBearer    bool           `yaml:"forwardAsBearer"`
	AllowBearer bool           `yaml:"allowBearer"`
}

type issuerConfig struct {
	Issuer        string               `yaml:"issuer"`
	Audiences     []string             `yaml:"audiences"`
	JWKSFile      string               `yaml:"jwksFile"`
	JWKSURL       string               `yaml:"jwksURL"`
	CAFile        string               `yaml:"caFile"`
	Introspection *introspectionConfig `yaml:"introspection"`
}

type introspectionConfig struct {
	URL              string        `yaml:"url"`
	ClientID         string        `yaml:"clientID"`
	ClientSecretFile string        `yaml:"clientSecretFile"`
	CacheFor         time.Duration `yaml:"cacheFor"`
}

func (c *introspectionConfig) SetDefaults() { c.CacheFor = 30 * time.Second }

func (kind) Name() string { return "dpop" }

func (kind) New(ctx context.Context, s schemes.Setup) (schemes.Scheme, error) {
	c := config{Role: "resource", Nonce: "totp", MaxAge: 5 * time.Minute}
	if err := s.Decode(&c); err != nil {
		return nil, err
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	v := &verifier{config: c, proofs: newProofReader()}
	switch keys := s.DeriveKeys("nonce/" + c.Nonce); c.Nonce {
	case "totp":
		v.nonces = totpNonces(keys)
	case "jwt":
		v.nonces = jwtNonces(keys)
	}
	var err error
	if c.Role == "resource" {
		v.tokens, err = newTokens(ctx, c.Issuers, s)
	}
	return v, err
}

func (c config) check() error {
	switch {
	case c.MaxAge < time.Second || c.MaxAge > time.Hour:
		return errors.New("maxAge must be from 1s to 1h")
	case c.Role == "resource" && c.Issuers == nil:
		return errors.New("it needs the issuers of its access tokens, or role: token-endpoint")
	case c.Role != "resource" && (c.Issuers != nil || c.Scopes != nil || c.AsBearer || c.AllowBearer):
		return errors.New("a token endpoint sees no access token, so it takes neither issuers, scopes, forwardAsBearer nor allowBearer")
	case slices.ContainsFunc(c.Scopes, func(s string) bool { return s == "" || strings.ContainsAny(s, " \"\\") }):
		return fmt.Errorf("scopes must be a list of single scopes, unlike %q", c.Scopes)
	}
	return nil
}
