package clients

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/countersign/countersign/e2e/rig"
)

func TestDPoP(t *testing.T) {
	t.Parallel()
	issuer := "http://" + rig.Address()
	rig.Spawn(t, exec.Command(nodeBinary(t), "node/provider.js", issuer)).Await(t, "listening")
	results := make(chan string, 1)
	page := "http://" + rig.Serve(t, browserSite(results))

	front := twoReplicas(t, fmt.Sprintf(`
schemes:
  totp: {type: dpop, scopes: [read], issuers: [{issuer: %[1]q, audiences: ["urn:api"]}]}
  jwt: {type: dpop, nonce: jwt, forwardAsBearer: true, issuers: [{issuer: %[1]q, audiences: ["urn:api"]}]}
  opaque:
    type: dpop
    issuers: [{issuer: %[1]q, audiences: ["urn:opaque"], introspection: {url: "%[1]s/token/introspection", clientID: app, clientSecretFile: client.secret}}]
routes:
  - {pathPrefix: /totp, accept: [totp], cors: [%[2]q]}
  - {pathPrefix: /jwt, accept: [jwt]}
  - {pathPrefix: /opaque, accept: [opaque]}
`, issuer, page), map[string]string{"client.secret": "secret"})

	t.Run("oauth4webapi", func(t *testing.T) { node(t, "dpop.js", issuer, front.URL) })
	t.Run("requests-oauth2client", func(t *testing.T) { python(t, "dpop.py", issuer, front.URL) })
	t.Run("Chromium", func(t *testing.T) {
		// The browser can resolve no name, and so reaches nothing but loopback.
		browser := rig.Spawn(t, exec.Command(rig.Tool(t, "chromium"), "--headless", "--no-sandbox", "--no-zygote", "--disable-gpu", "--no-first-run", "--no-proxy-server",
			"--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
			"--user-data-dir="+t.TempDir(), "--remote-debugging-port=0", page+"/page.html?issuer="+issuer+"&api="+front.URL))
		rig.Eventually(t, "the page's result", func() bool { return len(results) > 0 || browser.Exited() })
		browser.Stop(syscall.SIGTERM)
		close(results)
		if got := <-results; got != "challenged, then 200" {
			t.Errorf("the page says %q", got)
		}
	})
}

// browserSite serves the page and its modules, and takes its result.
func browserSite(results chan<- string) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServer(http.Dir("node")))
	mux.HandleFunc("POST /result", func(_ http.ResponseWriter, r *http.Request) { results <- strings.TrimSpace(r.URL.Query().Get("text")) })
	return mux
}
