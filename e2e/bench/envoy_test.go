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

// BenchmarkEnvoy times whole requests through three Envoys by turns, at 500 a second.
func BenchmarkEnvoy(b *testing.B) {
	const rate = 500
	port := func(address string) string { _, port, _ := net.SplitHostPort(address); return port }
	plain := func(filter string) rig.Edge {
		address := rig.Address()
		return rig.StartEnvoy(b, fmt.Sprintf(plainEnvoy, port(address), filter, port(rig.Serve(b, http.HandlerFunc(rig.Echo)))), address)
	}
	key := rig.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	keys := rig.Must(json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}}))
	token := rig.Must(jwt.Signed(rig.Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil))).Claims(jwt.Claims{Issuer: "i"}).Serialize())
	server := rig.StartServer(b, "schemes: {s: {type: request-id, ids: timed}}\nroutes: [{accept: [s]}]")
	edges := []*struct {
		name string
		rig.Edge
		p50, p99 []float64 // of each round
	}{
		{name: "none", Edge: plain("")},
		{name: "jwt", Edge: plain(fmt.Sprintf(jwtFilter, keys))},
		{name: "countersign", Edge: rig.StartEdge(b, server, rig.EdgeOptions{})},
	}

	for range rounds {
		for _, edge := range edges {
			requests := make([]*http.Request, rate)
			for i := range requests {
				requests[i] = rig.Sign(b, "POST", edge.URL, strings.Repeat("x", kibibyte), "Authorization", "Bearer "+token)
			}
			p50, p99 := rig.AtRate(rate, rate, func(i int) { rig.Want(b, rig.Send(b, rig.HTTP1, requests[i]), 200, "") })
			edge.p50, edge.p99 = append(edge.p50, float64(p50.Microseconds())), append(edge.p99, float64(p99.Microseconds()))
		}
	}
	for _, edge := range edges {
		b.ReportMetric(median(edge.p50), edge.name+"-p50-µs")
		b.ReportMetric(median(edge.p99), edge.name+"-p99-µs")
	}
	b.ReportMetric(0, "ns/op")
}
