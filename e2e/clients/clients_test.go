// Package clients tests against other people's clients, through real Envoy.
// "make e2e-clients" installs them.
package clients

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/countersign/countersign/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func nodeBinary(t *testing.T) string {
	if _, err := os.Stat("node/node_modules"); err != nil {
		rig.Missing(t, "the npm packages are missing; make e2e-clients installs them")
	}
	return rig.Tool(t, "node")
}

// node runs a script, which fails on a broken assertion, and returns its output.
func node(t *testing.T, script string, args ...string) string {
	t.Helper()
	return rig.Run(t, "node", nodeBinary(t), append([]string{script}, args...)...)
}

// venv returns the folder of the Python that has the packages.
func venv(t *testing.T) string {
	t.Helper()
	if os.Getenv("VENV") == "" {
		rig.Missing(t, "the Python packages are missing; make e2e-clients installs them")
	}
	return filepath.Join(os.Getenv("VENV"), "bin")
}

func python(t *testing.T, script string, args ...string) string {
	t.Helper()
	return rig.Run(t, "python", filepath.Join(venv(t), "python"), append([]string{script}, args...)...)
}

func startWith(t *testing.T, config string, files map[string]string) *rig.Server {
	s := rig.NewServer(t)
	for name, content := range files {
		s.Write(t, name, content)
	}
	s.Configure(t, config)
	s.Start(t)
	s.AwaitReady(t)
	return s
}

// twoReplicas returns a front that takes turns between two gossiping servers.
func twoReplicas(t *testing.T, config string, files map[string]string) rig.Edge {
	return rig.Alternate(t, rig.EdgeOptions{Upstream: http.HandlerFunc(sharedEcho)}, rig.StartGossip(t, 2, "", func(s *rig.Server) string {
		for name, content := range files {
			s.Write(t, name, content)
		}
		return config
	})...)
}

// sharedEcho is an upstream that knows of CORS, and nothing of any scheme.
func sharedEcho(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
	w.Header().Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
	rig.Echo(w, r)
}
