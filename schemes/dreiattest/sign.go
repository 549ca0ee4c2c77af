package dreiattest

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/fxamacker/cbor/v2"

	"github.com/countersign/countersign/internal/outgoing"
)

// A Phone is an http.RoundTripper that signs as an app does, for tests. It must
// not be copied after its first use.
type Phone struct {
	// IOS plays an iPhone, and otherwise Android.
	IOS bool
	// UID is "user;uuid".
	UID string
	// App is the App ID (TEAMID.bundle.id) or the package name.
	App string
	// Key is a P-256 key.
	Key *ecdsa.PrivateKey
	// BaseURL is what "/dreiattest/..." is added to.
	BaseURL string
	// FetchNonces gets a nonce for each request, as "replay: nonce" demands.
	FetchNonces bool
	// Base sends the requests. It defaults to http.DefaultTransport.
	Base http.RoundTripper

	counter atomic.Uint32
}

// RoundTrip implements http.RoundTripper. It signs every header that the
// request has.
func (p *Phone) RoundTrip(req *http.Request) (*http.Response, error) {
	return outgoing.Sign(req, p.Base, "dreiattest", func(req *http.Request, body []byte) (err error) {
		nonce := "00000000-0000-0000-0000-000000000000"
		if p.FetchNonces {
			if nonce, err = p.fetchNonce(req.Context()); err != nil {
				return err
			}
		}
		p.introduce(req)
		req.Header.Del("Host")
		req.Header.Set(headerListed, strings.Join(append(slices.Sorted(maps.Keys(req.Header)), headerListed), ","))
		return p.sign(req, body, nonce)
	})
}

func (p *Phone) introduce(req *http.Request) {
	app := p.App
	if p.IOS {
		_, app, _ = strings.Cut(app, ".")
	}
	req.Header.Set(headerUID, p.UID)
	if app != "" {
		req.Header.Set(headerApp, app)
	}
}

// sign covers the headers that the request has so far.
func (p *Phone) sign(req *http.Request, body []byte, nonce string) error {
	if p.Key == nil {
		return errors.New("the Phone has no Key")
	}
	f := kotlin
	if p.IOS {
		f = foundation
	}
	text := f.headerJSON(slices.Collect(maps.Keys(req.Header)), func(name string) []string { return []string{outgoing.Field(req.Header, name)} })
	req.Host = outgoing.Host(req)
	hash := clientHash(req.Host+req.URL.RequestURI(), req.Method, text, body, nonce)

	var authData []byte
	if p.IOS {
		authData = binary.BigEndian.AppendUint32(append(sum([]byte(p.App)), 0x40), p.counter.Add(1))
		hash = sum(authData, hash)
	}
	signature, err := ecdsa.SignASN1(rand.Reader, p.Key, sum(hash))
	if err == nil && p.IOS {
		signature, err = cbor.Marshal(assertion{signature, authData})
	}
	req.Header.Set(headerNonce, nonce)
	req.Header.Set(headerSignature, base64.StdEncoding.EncodeToString(signature))
	return err
}

// Register has an authority vouch for the phone's key, and registers it.
func (p *Phone) Register(ctx context.Context, a *TestAuthority) error {
	nonce, err := p.fetchNonce(ctx)
	if err != nil {
		return err
	}
	sent, err := a.attest(p, nonce)
	if err != nil {
		return err
	}
	body, _ := json.Marshal(sent)
	_, err = p.call(ctx, http.MethodPost, "key", body, outgoing.Func(func(req *http.Request) (*http.Response, error) {
		req.Header.Set(headerNonce, nonce)
		return p.sendUnsigned(req)
	}))
	return err
}

// Unregister deletes the phone's key, in its platform's way.
func (p *Phone) Unregister(ctx context.Context) error {
	body := base64.StdEncoding.AppendEncode(nil, keyID(p.Key.Public()))
	if !p.IOS {
		_, err := p.call(ctx, http.MethodDelete, "key", body, p)
		return err
	}
	nonce, err := p.fetchNonce(ctx)
	if err != nil {
		return err
	}
	_, err = p.call(ctx, http.MethodDelete, "key", body, outgoing.Func(func(req *http.Request) (*http.Response, error) {
		req.Header.Set(headerUID, p.UID)
		req.Header.Set(headerNonce, nonce)
		if err := p.sign(req, body, nonce); err != nil {
			return nil, err
		}
		return outgoing.Base(p.Base).RoundTrip(req)
	}))
	return err
}

func (p *Phone) fetchNonce(ctx context.Context) (nonce string, err error) {
	body, err := p.call(ctx, http.MethodGet, "nonce", nil, outgoing.Func(p.sendUnsigned))
	return string(bytes.Trim(body, `"`)), err
}

func (p *Phone) sendUnsigned(req *http.Request) (*http.Response, error) {
	p.introduce(req)
	return outgoing.Base(p.Base).RoundTrip(req)
}

// call returns the body of an endpoint's 200.
func (p *Phone) call(ctx context.Context, method, name string, body []byte, via http.RoundTripper) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(p.BaseURL, "/")+"/dreiattest/"+name, nil) // #nosec G704 -- the test that owns the Phone names the URL
	if err != nil {
		return nil, err
	}
	outgoing.SetBody(req, body)
	resp, err := via.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(resp.Body, 4096))
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("dreiattest: %s %s: status %d: %s", method, name, resp.StatusCode, answer)
	}
	return answer, err
}
