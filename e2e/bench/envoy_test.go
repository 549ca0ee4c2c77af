package bench

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/countersign/countersign/e2e/rig"
)

const plainEnvoy = `
static_resources:
  listeners:
  - address: {socket_address: {address: 127.0.0.1, port_value: %s}}
    filter_chains:
    - filters:
      - name: http
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: edge
          route_config: {virtual_hosts: [{name: all, domains: ["*"], routes: [{match: {prefix: /}, route: {cluster: upstream}}]}]}
          http_filters: [%s {name: router, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router}}]
  clusters:
  - name: upstream
    load_assignment:
      cluster_name: upstream
      endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: %s}}}}]}]
`

const jwtFilter = `{name: jwt, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication,
            providers: {p: {local_jwks: {inline_string: %q}}}, rules: [{match: {prefix: /}, requires: {provider_name: p}}]}},`

// BenchmarkEnvoy times whole requests through Envoy, at 500 a second.
func BenchmarkEnvoy(b *testing.B) {
	const rate = 500
	port := func(address string) string { _, port, _ := net.SplitHostPort(address); return port }
	plain := func(b *testing.B, filter string) rig.Edge {
		address := rig.Address()
		return rig.StartEnvoy(b, fmt.Sprintf(plainEnvoy, port(address), filter, port(rig.Serve(b, http.HandlerFunc(rig.Echo)))), address)
	}
	measure := func(b *testing.B, edge rig.Edge, header ...string) {
		var requests []*http.Request
		for range 4 * rate {
			requests = append(requests, rig.Sign(b, "POST", edge.URL, strings.Repeat("x", kibibyte), header...))
		}
		send := func(i int) { rig.Want(b, rig.Send(b, rig.HTTP1, requests[i]), 200, "") }
		rig.Each(rate, 8, func(i int) { send(3*rate + i) })
		reportLatency(b, rate, send)
		b.ReportMetric(0, "ns/op")
	}

	b.Run("no filter", func(b *testing.B) { measure(b, plain(b, "")) })
	b.Run("jwt_authn ES256", func(b *testing.B) {
		key := rig.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
		keys := rig.Must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}}))
		token := rig.Must(jwt.Signed(rig.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil))).Claims(jwt.Claims{Issuer: "i"}).Serialize())
		measure(b, plain(b, fmt.Sprintf(jwtFilter, keys)), "Authorization", "Bearer "+token)
	})
	b.Run("countersign HMAC", func(b *testing.B) {
		measure(b, rig.StartEdge(b, rig.StartServer(b, "schemes: {s: {type: request-id, ids: timed}}\nroutes: [{accept: [s]}]"), rig.EdgeOptions{}))
	})
}
