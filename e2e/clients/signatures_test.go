package clients

import (
	"crypto"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/countersign/countersign/e2e/rig"
	"github.com/countersign/countersign/internal/keys"
	"github.com/countersign/countersign/internal/schemetest"
	"github.com/countersign/countersign/internal/testfiles"
	"github.com/countersign/countersign/schemes/httpsig"
)

func TestHTTPSignatures(t *testing.T) {
	t.Parallel()
	_, botKey, _ := ed25519.GenerateKey(nil)
	bot := "http://" + rig.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: botKey.Public()}}})
	}))
	s := rig.NewServer(t)
	for _, kind := range []string{"ed25519", "p256"} {
		s.Write(t, "keys/"+kind+".yaml", rig.Run(t, s.Dir, rig.Binary, "key", "new", kind, "--type", kind))
	}
	s.Write(t, "bot.json", string(rig.Must(json.Marshal(jose.JSONWebKey{Key: botKey}))))
	s.Write(t, "billing.key", rig.Secret)
	s.Configure(t, fmt.Sprintf(`
schemes: {signed: {type: http-signature}, bots: {type: http-signature, profile: web-bot-auth, origins: [%q]}}
routes: [{pathPrefix: /bots, accept: [bots]}, {accept: [signed]}]`, bot))
	s.Start(t)
	s.AwaitReady(t)
	url := rig.StartEdge(t, s, rig.EdgeOptions{}).URL

	t.Run("npm", func(t *testing.T) { node(t, "httpsig.js", url, s.Dir, bot) })
	t.Run("Python, both ways", func(t *testing.T) {
		var ours []map[string]any
		for _, kind := range []string{"ed25519", "p256"} {
			key := rig.Must(keys.ParseClientHalf(rig.Must(os.ReadFile(s.Path(kind + ".key"))))).(crypto.Signer)
			r := schemetest.Signed(t, func(base http.RoundTripper) http.RoundTripper {
				return &httpsig.Transport{KeyID: kind, Key: key, Base: base}
			},
				rig.NewRequest(t, "POST", "https://api.example.com/a%20b?c=d", "{}", "Content-Type", "application/json"))
			ours = append(ours, map[string]any{"key": kind, "url": "https://" + r.Host + r.Target, "headers": r.Header})
		}
		python(t, "httpsig.py", url, s.Dir, string(rig.Must(json.Marshal(ours))))
	})
}

func TestWebhooks(t *testing.T) {
	t.Parallel()
	const secret = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"
	s := startWith(t, `
schemes:
  standard: {type: webhook, sender: standard, client: hooks}
  stripe: {type: webhook, sender: stripe, client: hooks}
  github: {type: webhook, sender: github, client: hooks, refuseReplays: true}
routes:
  - {pathPrefix: /standard, accept: [standard]}
  - {pathPrefix: /stripe, accept: [stripe]}
  - {pathPrefix: /github, accept: [github]}
`, map[string]string{"keys/hooks.yaml": testfiles.Secret("hooks", "hooks", secret)})
	node(t, "webhooks.js", rig.StartEdge(t, s, rig.EdgeOptions{}).URL, secret)
}
