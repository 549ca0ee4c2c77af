package attach

import (
	_ "embed"
	"errors"
	"io"
	"strings"
	"time"
)

// A Service is countersign as the chart installs it.
type Service struct {
	Name, Namespace string
	Port            int
	Timeout         time.Duration
	MaxBodyBytes    int
}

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

// EnvoyGateway describes a Gateway, or some of its routes, to protect.
type EnvoyGateway struct {
	Service            Service
	Namespace, Gateway string
	Routes, Listeners  []string
}

var (
	//go:embed istio.yaml.tmpl
	istioTemplate string
	//go:embed gateway.yaml.tmpl
	gatewayTemplate string
)

// Write prints the objects, after the mesh setting as a comment.
func (i Istio) Write(w io.Writer) error {
	if (len(i.Selector) == 0) == (i.Gateway == "") {
		return errors.New("choose the workloads with either --selector or --gateway")
	}
	var mesh strings.Builder
	if err := i.WriteMesh(&mesh); err != nil {
		return err
	}
	comment := "# First add this to the mesh configuration, which --mesh prints alone:\n#\n"
	for line := range strings.Lines(mesh.String()) {
		comment += "#   " + line
	}
	return render(w, `{{.Comment}}`+istioTemplate, struct {
		Istio
		Comment string
	}{i, comment})
}

// WriteMesh prints the mesh setting, in the form of Istio's Helm values.
func (i Istio) WriteMesh(w io.Writer) error {
	return render(w, `meshConfig:
  extensionProviders:
  - name: {{quote .Provider}}
    envoyExtAuthzGrpc:
      service: {{printf "%s.%s.svc.cluster.local" .Service.Name .Service.Namespace | quote}}
      port: {{.Service.Port}}
      timeout: {{seconds .Service.Timeout}}
      statusOnError: "503"
      includeRequestBodyInCheck: {maxRequestBytes: {{.Service.MaxBodyBytes}}, packAsBytes: true}
`, i)
}

// Write prints the objects.
func (g EnvoyGateway) Write(w io.Writer) error {
	if g.Gateway == "" {
		return errors.New("name the Gateway with --gateway")
	}
	return render(w, gatewayTemplate, g)
}
