package attach

import (
	"errors"
	"fmt"
	"io"
)

// EnvoyGateway describes a Gateway, or some of its routes, to protect.
type EnvoyGateway struct {
	Service            Service
	Namespace, Gateway string
	Routes, Listeners  []string
}

const gatewayAPI = "gateway.envoyproxy.io/v1alpha1"

// Write prints the objects.
func (g EnvoyGateway) Write(w io.Writer) error {
	if g.Gateway == "" {
		return errors.New("name the Gateway with --gateway")
	}
	var d document
	g.security(&d)
	g.clientTraffic(&d)
	g.patch(&d)
	if g.Namespace != g.Service.Namespace {
		g.grant(&d)
	}
	return d.write(w)
}

func (g EnvoyGateway) security(d *document) {
	s := g.Service
	s.object(d, gatewayAPI, "SecurityPolicy", g.Namespace)
	d.add("  targetRefs:")
	for _, route := range g.Routes {
		d.add("  - %v", reference("HTTPRoute", route))
	}
	if len(g.Routes) == 0 {
		d.add("  - %v", reference("Gateway", g.Gateway))
	}
	d.add(`
  # No headersToExtAuth: countersign must see all headers.
  extAuth:
    grpc:
      backendRefs: [{name: %v, namespace: %v, port: %v}]
    bodyToExtAuth: {maxRequestBytes: %v}
    timeout: %vms
    failOpen: false
    statusOnError: 503`, quote(s.Name), quote(s.Namespace), s.Port, s.MaxBodyBytes, s.Timeout.Milliseconds())
}

func (g EnvoyGateway) clientTraffic(d *document) {
	d.add(`
---
# The request ID and the path are signed. A Gateway heeds one such policy, so if
# it has one already, merge this into it.`)
	g.Service.object(d, gatewayAPI, "ClientTrafficPolicy", g.Namespace)
	d.add(`
  targetRefs: [%v]
  headers: {requestID: PreserveOrGenerate}
  path: {disableMergeSlashes: true, escapedSlashesAction: KeepUnchanged}`, reference("Gateway", g.Gateway))
}

func (g EnvoyGateway) patch(d *document) {
	d.add(`
---
# Envoy Gateway sends bodies and headers as text, which garbles other bytes.
# This needs extensionApis.enableEnvoyPatchPolicy in its own configuration.`)
	g.Service.object(d, gatewayAPI, "EnvoyPatchPolicy", g.Namespace)
	d.add(`
  targetRef: %v
  type: JSONPatch
  jsonPatches:`, reference("Gateway", g.Gateway))
	filter := fmt.Sprintf("$..http_filters[?(@.typed_config.grpc_service.envoy_grpc.cluster_name =~ /^securitypolicy.%s.%s.extauth/)].typed_config", g.Namespace, g.Service.Name)
	for _, listener := range g.Listeners {
		for _, setting := range []string{"with_request_body/pack_as_bytes", "encode_raw_headers"} {
			d.add(`
  - type: type.googleapis.com/envoy.config.listener.v3.Listener
    name: %v
    operation: {op: add, jsonPath: %v, path: %v, value: true}`, quote(g.Namespace+"/"+g.Gateway+"/"+listener), quote(filter), setting)
		}
	}
}

func (g EnvoyGateway) grant(d *document) {
	d.add("---")
	g.Service.object(d, "gateway.networking.k8s.io/v1beta1", "ReferenceGrant", g.Service.Namespace)
	d.add(`
  from: [{group: gateway.envoyproxy.io, kind: SecurityPolicy, namespace: %v}]
  to: [{group: "", kind: Service, name: %v}]`, quote(g.Namespace), quote(g.Service.Name))
}
