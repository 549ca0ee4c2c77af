package dpop

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/countersign/countersign/internal/fetch"
	"github.com/countersign/countersign/internal/testproc"
	"github.com/countersign/countersign/schemes"
)

// An authServer publishes metadata and keys, and introspects.
type authServer struct {
	t *testing.T
	*httptest.Server

	mu       sync.Mutex
	pages    map[string]string
	opaque   map[string]object
	requests map[string]int
}

func newAuthServer(t *testing.T) *authServer {
	as := &authServer{t: t, opaque: map[string]object{}, requests: map[string]int{}}
	as.Server = httptest.NewServer(as)
	t.Cleanup(as.Close)
	as.pages = map[string]string{"/.well-known/oauth-authorization-server/realm": toJSON(object{
		"issuer": as.URL + "/realm", "jwks_uri": as.URL + "/keys", "introspection_endpoint": as.URL + "/introspect",
	})}
	return as
}

func (as *authServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	as.mu.Lock()
	defer as.mu.Unlock()
	as.requests[r.URL.Path]++
	page := as.pages[r.URL.Path]
	if user, password, _ := r.BasicAuth(); r.URL.Path == "/introspect" && user == "api" && password == "p%40ss+word" {
		page = toJSON(with(object{"active": false}, as.opaque[r.PostFormValue("token")]))
	}
	if target, ok := strings.CutPrefix(page, "redirect "); ok {
		http.Redirect(w, r, target, http.StatusFound)
	} else if page == "" {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_, _ = io.WriteString(w, page) // #nosec G705 -- the test's own
}

func (as *authServer) publish(path, page string) {
	as.mu.Lock()
	defer as.mu.Unlock()
	as.pages[path] = page
}

func (as *authServer) count(path string) int {
	as.mu.Lock()
	defer as.mu.Unlock()
	return as.requests[path]
}

func (as *authServer) world(entry string) *world {
	w := newWorld(as.t, fmt.Sprintf(`%s, issuers: [{issuer: "%s/realm", audiences: [api], introspection: {clientID: api, clientSecretFile: client.secret}},`+
		`{issuer: "https://as.example.com", audiences: [api], jwksFile: jwks.json}]`, entry, as.URL))
	as.publish("/keys", keySet("2", newKey()))
	return w
}

// rotate has the server sign with a new key from now on.
func (as *authServer) rotate(w *world, kid string) {
	_, key, _ := ed25519.GenerateKey(nil)
	w.issuer, w.issuerKey, w.kid = as.URL+"/realm", key, kid
	as.publish("/keys", keySet(kid, key))
}

func TestKeysAreDiscoveredRotatedAndKeptThroughAnOutage(t *testing.T) {
	as := newAuthServer(t)
	w := as.world("nonce: none")
	w.want(w.using(w.token(nil), nil), "", "the other issuer")
	w.want(w.using(w.token(object{"iss": as.URL + "/realm"}), nil), errorToken, "one issuer's key, for another")
	w.want(w.using(w.token(object{"iss": as.URL + "/stranger"}), nil), errorToken, "an unknown issuer")
	if n := as.count("/stranger/.well-known/openid-configuration") + as.count("/introspect"); n != 0 {
		t.Errorf("%d requests on behalf of an unknown issuer", n)
	}

	as.rotate(w, "old")
	old := w.token(nil)
	w.want(w.using(old, nil), "", "a discovered key")
	w.want(w.using(signJWT(w.issuerKey, object{"alg": "Ed25519", "kid": "old"}, w.claims()), nil), "", "the algorithm's newer name")
	as.rotate(w, "new")
	w.want(w.using(w.token(nil), nil), "", "a new key")
	w.want(w.using(old, nil), errorToken, "a cached token whose key is withdrawn")

	before := as.count("/keys")
	for i := range 100 {
		w.Now = w.Now.Add(100 * time.Millisecond)
		w.want(w.using(signJWT(w.key, object{"alg": "ES256", "kid": fmt.Sprint(i)}, w.claims()), nil), errorToken, "a made-up kid")
	}
	if n := as.count("/keys") - before; n > 3 {
		t.Errorf("%d fetches in ten seconds", n)
	}

	as.publish("/keys", "")
	w.Now = w.Now.Add(23 * time.Hour)
	w.want(w.using(w.token(nil), nil), "", "during an outage")
	w.Now = w.Now.Add(2 * time.Hour)
	w.Want(t, w.using(w.token(nil), nil), schemes.Unavailable)
}

func TestAWithdrawnKeyIsNoticedWithoutANewOne(t *testing.T) {
	as := newAuthServer(t)
	w := as.world("nonce: none")
	as.rotate(w, "1")
	token := w.token(nil)
	w.want(w.using(token, nil), "", "at first")
	as.publish("/keys", `{"keys": []}`)
	w.Now = w.Now.Add(6 * time.Minute)
	testproc.Eventually(t, "the refusal", func() bool { return w.Decide(w.using(token, nil)).Refusal != nil })
}

func TestAnIdleServerFetchesBeforeItDecides(t *testing.T) {
	as := newAuthServer(t)
	w := as.world("nonce: none")
	as.rotate(w, "1")
	w.want(w.using(w.token(nil), nil), "", "at first")
	as.publish("/keys", `{"keys": []}`)
	w.Now = w.Now.Add(time.Hour)
	w.want(w.using(w.token(nil), nil), errorToken, "a withdrawn key")
}

func TestKeysWithoutAnIDAreRotated(t *testing.T) {
	as := newAuthServer(t)
	w := as.world("nonce: none")
	for range 2 {
		as.rotate(w, "")
		w.want(w.using(w.token(object{"scp": json.RawMessage("null")}), nil), "", "a new key")
	}
}

func TestKeysComeOnlyFromWhereTheyShould(t *testing.T) {
	const metadata = "/.well-known/oauth-authorization-server/realm"
	for what, spoil := range map[string]func(*authServer){
		"a redirect": func(as *authServer) { as.publish("/moved", as.pages["/keys"]); as.publish("/keys", "redirect /moved") },
		"too long":   func(as *authServer) { as.publish("/keys", as.pages["/keys"]+strings.Repeat(" ", 256<<10)) },
		"too many": func(as *authServer) {
			as.publish("/keys", strings.Replace(as.pages["/keys"], "[", "["+strings.Repeat("{},", 99), 1))
		},
		"another issuer's": func(as *authServer) {
			as.publish(metadata, toJSON(object{"issuer": "x", "jwks_uri": as.URL + "/keys"}))
		},
		"plain HTTP elsewhere": func(as *authServer) {
			as.publish(metadata, toJSON(object{"issuer": as.URL + "/realm", "jwks_uri": strings.Replace(as.URL, "127.0.0.1", "localhost", 1) + "/keys"}))
		},
	} {
		as := newAuthServer(t)
		w := as.world("nonce: none")
		as.rotate(w, "1")
		spoil(as)
		w.want(w.using(w.token(nil), nil), "unavailable", what)
	}
}

func TestDiscoveryFindsTheURLOrNamesTheCause(t *testing.T) {
	as := newAuthServer(t)
	i := &issuer{issuerConfig: issuerConfig{Issuer: as.URL}, client: testproc.Must(fetch.NewClient(nil, ""))}
	discover := func(page string) (string, error) {
		as.publish("/.well-known/openid-configuration", page)
		return i.discover(t.Context(), "jwks_uri")
	}
	naming := func(location any) string { return toJSON(object{"issuer": as.URL, "jwks_uri": location}) }

	for _, want := range []string{as.URL, as.URL + "/", as.URL + "?keys", as.URL + "/keys", "https://keys.example.com", "HTTPS://keys.example.com/"} {
		if got, err := discover(naming(want)); got != want || err != nil {
			t.Errorf("%s: got %q, %v", want, got, err)
		}
	}
	for page, cause := range map[string]string{
		"<html>":                             "not a JSON object",
		naming(nil):                          "has no jwks_uri",
		naming("/keys"):                      "neither https nor",
		naming("https:keys"):                 "neither https nor",
		naming("http://%"):                   "neither https nor",
		naming(as.URL + "0/keys"):            "neither https nor",
		naming(as.URL + "@example.com/"):     "neither https nor",
		naming("ftp" + as.URL[len("http"):]): "neither https nor",
	} {
		if got, err := discover(page); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %q, %v; want %q", page, got, err, cause)
		}
	}

	if mayPublishAt(&url.URL{Scheme: "https", Host: "as.example.com"}, "http://as.example.com/keys") {
		t.Error("an https issuer's keys may come over plain HTTP")
	}
}

func TestIntrospection(t *testing.T) {
	as := newAuthServer(t)
	w := as.world("nonce: none, allowBearer: true")
	active := with(w.claims(), object{"active": true, "iss": nil})
	as.opaque = map[string]object{
		"good": active, "refresh": with(active, object{"token_type": "refresh_token"}), "aimless": with(active, object{"aud": nil}),
		"renewal": with(active, object{"token_type": "Bearer", "token_use": "refresh_token"}),
		"foreign": with(active, object{"iss": "other"}), "marked": with(active, object{"cnf": nil, "token_type": "DPoP"}),
	}
	for range 3 {
		w.want(w.using("good", nil), "", "an active token")
		w.want(w.using("junk", nil), errorToken, "an inactive one")
	}
	if n := as.count("/introspect"); n != 2 {
		t.Errorf("asked %d times", n)
	}
	for _, token := range []string{"refresh", "renewal", "aimless", "foreign"} {
		w.want(w.using(token, nil), errorToken, token)
	}
	w.want(request("Bearer marked"), errorToken, "a token of type DPoP, as a bearer")

	limit := w.Policy.Scheme("s").Scheme.(*verifier).tokens.introspector.limit
	limit.SetBurst(0) // as junk would leave it
	w.Now = w.Now.Add(30 * time.Second)
	w.Want(t, w.using("more-junk", nil), schemes.Unavailable)
	w.want(w.using("good", nil), "", "a known token, during a flood")
	limit.SetBurst(introspectionsPerSecond)

	delete(as.opaque, "good")
	w.Now = w.Now.Add(30 * time.Second)
	w.want(w.using("good", nil), errorToken, "a revoked token")
	as.Close()
	w.Want(t, w.using("unknown", nil), schemes.Unavailable)
}
