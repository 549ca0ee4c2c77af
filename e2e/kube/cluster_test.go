// Package kube tests the chart, the manifests and the watching of Secrets
// against a real kube-apiserver and etcd. There is no kubelet, so the tests run
// the binary as one would.
package kube

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/countersign/countersign/e2e/rig"
	"github.com/countersign/countersign/internal/testfiles"
	"github.com/countersign/countersign/internal/testproc"
)

func TestMain(m *testing.M) { rig.Main(m) }

var chart = filepath.Join(rig.Root(), "charts/countersign")

func tool(t testing.TB, name string) string {
	t.Helper()
	if os.Getenv("KUBE_TOOLS") == "" {
		rig.Missing(t, "KUBE_TOOLS is not set; make e2e-kube builds the tools")
	}
	return rig.Tool(t, filepath.Join(os.Getenv("KUBE_TOOLS"), name))
}

// A cluster is etcd and an API server.
type cluster struct {
	t          testing.TB
	dir, etcd  string
	address    string
	api        *rig.Process
	kubeconfig string
	cert       testproc.Certificate
}

func startCluster(t testing.TB) *cluster {
	c := &cluster{t: t, dir: t.TempDir(), etcd: "http://" + rig.Address(), cert: testproc.NewCertificate()}
	peer := "http://" + rig.Address()
	rig.Spawn(t, exec.Command(tool(t, "etcd"), "--data-dir", filepath.Join(c.dir, "etcd"), "--unsafe-no-fsync", "--log-level", "error",
		"--listen-client-urls", c.etcd, "--advertise-client-urls", c.etcd,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer))
	testfiles.Write(t, c.dir, "tls.crt", c.cert.CertPEM)
	testfiles.Write(t, c.dir, "tls.key", c.cert.KeyPEM)
	testfiles.Write(t, c.dir, "tokens", "admin,admin,admin,system:masters\n")
	c.startAPI(rig.Address())
	return c
}

// startAPI starts an API server, and points the test's own tools at it.
func (c *cluster) startAPI(address string) {
	_, port, _ := net.SplitHostPort(address)
	cmd := exec.Command(tool(c.t, "kube-apiserver"), "--etcd-servers", c.etcd, "--bind-address", "127.0.0.1", "--secure-port", port,
		"--advertise-address", "127.0.0.1", "--endpoint-reconciler-type", "none", "--service-cluster-ip-range", "192.0.2.0/24",
		"--tls-cert-file", "tls.crt", "--tls-private-key-file", "tls.key", "--token-auth-file", "tokens", "--authorization-mode", "RBAC",
		"--service-account-issuer", "https://localhost", "--service-account-key-file", "tls.crt", "--service-account-signing-key-file", "tls.key")
	cmd.Dir = c.dir
	c.address, c.api = address, rig.Spawn(c.t, cmd)
	c.kubeconfig = c.writeKubeconfig("admin", "default")
	rig.Eventually(c.t, "a ready API server", func() bool {
		_, err := c.try("", "kubectl", "get", "--raw", "/readyz")
		return err == nil
	})
}

func (c *cluster) stopAPI() { c.api.Stop(syscall.SIGKILL) }

func (c *cluster) writeKubeconfig(token, namespace string) string {
	return testfiles.Write(c.t, c.t.TempDir(), "kubeconfig", fmt.Sprintf(`
apiVersion: v1
kind: Config
current-context: test
clusters: [{name: test, cluster: {server: "https://%s", certificate-authority: %q}}]
users: [{name: test, user: {token: %q}}]
contexts: [{name: test, context: {cluster: test, user: test, namespace: %q}}]
`, c.address, filepath.Join(c.dir, "tls.crt"), token, namespace))
}

func (c *cluster) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(tool(c.t, name), args...)
	cmd.Env = append(os.Environ(), "KUBECONFIG="+c.kubeconfig, "HOME="+c.dir)
	return cmd
}

// try runs kubectl or helm as the administrator.
func (c *cluster) try(stdin, name string, args ...string) (string, error) {
	var stderr strings.Builder
	cmd := c.command(name, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %q: %w: %s", name, args, err, &stderr)
	}
	return string(out), nil
}

func (c *cluster) run(stdin, name string, args ...string) string {
	c.t.Helper()
	out, err := c.try(stdin, name, args...)
	rig.OK(c.t, err)
	return out
}

func (c *cluster) kubectl(line string, args ...string) string {
	c.t.Helper()
	return c.run("", "kubectl", append(strings.Fields(line), args...)...)
}

func (c *cluster) helm(line string, args ...string) string {
	c.t.Helper()
	return c.run("", "helm", append(strings.Fields(line), args...)...)
}

func (c *cluster) apply(manifest string, args ...string) {
	c.t.Helper()
	c.run(manifest, "kubectl", append([]string{"apply", "--validate=strict", "-f", "-"}, args...)...)
}

// get decodes an object into v.
func (c *cluster) get(v any, line string) {
	c.t.Helper()
	rig.OK(c.t, json.Unmarshal([]byte(c.kubectl("get -o json "+line)), v))
}

// restricted creates namespaces that enforce the strictest Pod Security level.
func (c *cluster) restricted(namespaces ...string) {
	for _, namespace := range namespaces {
		c.apply(fmt.Sprintf(`{"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": %q, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}}}`, namespace))
		c.kubectl("create serviceaccount default -n", namespace)
	}
}
