package attach

import (
	"errors"
	"io"
	"strings"
)

// Istio describes workloads of a mesh to protect.
type Istio struct {
	Service   Service
	Provider  string
	Namespace string
	// Workloads are chosen by Selector, or else by Gateway: the name of a
	// waypoint or of another Gateway API gateway.
	Selector map[string]string
	Gateway  string
	// Ingress says that they are an edge, which replaces request IDs.
	Ingress bool
}

// Write prints the objects, after the mesh setting as a comment.
func (i Istio) Write(w io.Writer) error {
	if (len(i.Selector) == 0) == (i.Gateway == "") {
		return errors.New("choose the workloads with either --selector or --gateway")
	}
	var d document
	d.add("# First add this to the mesh configuration, which --mesh prints alone:\n#")
	for line := range strings.Lines(i.mesh().text.String()) {
		d.text.WriteString("#   " + line)
	}

	d.add("---")
	i.Service.object(&d, "security.istio.io/v1", "AuthorizationPolicy", i.Namespace)
	i.workloads(&d, "selector", "matchLabels")
	d.add(`
  action: CUSTOM
  provider: {name: %v}
  # Every request is checked. countersign's own routes say which are public.
  rules: [{}]`, quote(i.Provider))

	if i.Ingress {
		d.add("---\n# A gateway would replace the signed X-Request-ID.")
		i.Service.object(&d, "networking.istio.io/v1alpha3", "EnvoyFilter", i.Namespace)
		i.workloads(&d, "workloadSelector", "labels")
		d.add(`
  configPatches:
  - applyTo: NETWORK_FILTER
    match:
      context: GATEWAY
      listener: {filterChain: {filter: {name: envoy.filters.network.http_connection_manager}}}
    patch:
      operation: MERGE
      value:
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          preserve_external_request_id: true`)
	}
	return d.write(w)
}

// workloads takes the names that the object's kind has for a selector.
func (i Istio) workloads(d *document, selector, labels string) {
	if i.Gateway != "" {
		d.add("  targetRefs: [%v]", reference("Gateway", i.Gateway))
	} else {
		d.add("  %v: {%v: %v}", selector, labels, quote(i.Selector))
	}
}

// WriteMesh prints the mesh setting, in the form of Istio's Helm values.
func (i Istio) WriteMesh(w io.Writer) error { return i.mesh().write(w) }

func (i Istio) mesh() *document {
	d, s := new(document), i.Service
	d.add(`
meshConfig:
  extensionProviders:
  - name: %v
    envoyExtAuthzGrpc:
      service: %v
      port: %v
      timeout: %v
      statusOnError: "503"
      includeRequestBodyInCheck: {maxRequestBytes: %v, packAsBytes: true}`,
		quote(i.Provider), quote(s.Name+"."+s.Namespace+".svc.cluster.local"), s.Port, seconds(s.Timeout), s.MaxBodyBytes)
	return d
}
