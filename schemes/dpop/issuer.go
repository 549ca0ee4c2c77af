package dpop

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	appconfig "github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/fetch"
	"github.com/countersign/countersign/schemes"
)

type issuer struct {
	issuerConfig
	client *fetch.Client
	keys   *fetch.KeySet
}

func newIssuer(ctx context.Context, c issuerConfig, s schemes.Setup) (i *issuer, err error) {
	i = &issuer{issuerConfig: c}
	switch {
	case c.Issuer == "":
		return nil, errors.New("it needs the field issuer")
	case c.Audiences == nil:
		return nil, errors.New("it needs audiences, or a token for any other API would do")
	case c.JWKSFile != "" && c.JWKSURL != "":
		return nil, errors.New("choose either jwksFile or jwksURL")
	}
	if i.client, err = fetch.NewClient(s.ReadFile, c.CAFile); err != nil {
		return nil, err
	}
	if c.JWKSFile == "" {
		i.keys = fetch.RemoteKeys(ctx, s.Log.With("issuer", c.Issuer), i.fetchKeys)
		return i, fetch.CheckURL(cmp.Or(c.JWKSURL, c.Issuer))
	}

	text, err := appconfig.ReadFile(s.ReadFile).Text(c.JWKSFile)
	if err != nil {
		return nil, err
	}
	keys, err := fetch.ParseKeys(text)
	if err == nil && keys == nil {
		err = errors.New("it has no public key for signatures")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.JWKSFile, err)
	}
	i.keys = fetch.FixedKeys(keys)
	return i, nil
}

func (i *issuer) fetchKeys(ctx context.Context) (_ []byte, err error) {
	location := i.JWKSURL
	if location == "" {
		if location, err = i.discover(ctx, "jwks_uri"); err != nil {
			return nil, err
		}
	}
	return i.client.Get(ctx, location)
}

// discover returns a URL from the issuer's metadata, which lies where OpenID
// Connect puts it or where RFC 8414 does.
func (i *issuer) discover(ctx context.Context, field string) (string, error) {
	base, err := url.Parse(strings.TrimSuffix(i.Issuer, "/"))
	if err != nil {
		return "", err
	}
	text, err := i.client.Get(ctx, base.String()+"/.well-known/openid-configuration")
	if err != nil {
		var second error
		if text, second = i.client.Get(ctx, base.Scheme+"://"+base.Host+"/.well-known/oauth-authorization-server"+base.EscapedPath()); second != nil {
			return "", err
		}
	}
	var metadata map[string]any
	if err := json.Unmarshal(text, &metadata); err != nil {
		return "", fmt.Errorf("the metadata is not a JSON object: %w", err)
	}
	location, _ := metadata[field].(string)
	switch {
	case metadata["issuer"] != i.Issuer:
		return "", fmt.Errorf("the metadata is of the issuer %.200q", fmt.Sprint(metadata["issuer"]))
	case location == "":
		return "", fmt.Errorf("the metadata has no %s", field)
	case !mayPublishAt(base, location):
		return "", fmt.Errorf("the metadata's %s is neither https nor on the issuer's own host", field)
	}
	return location, nil
}

// mayPublishAt allows plain HTTP only to where the metadata itself came from.
func mayPublishAt(own *url.URL, location string) bool {
	u, err := url.Parse(location)
	return err == nil && u.Host != "" && (u.Scheme == "https" || u.Scheme == own.Scheme && strings.EqualFold(u.Host, own.Host))
}
