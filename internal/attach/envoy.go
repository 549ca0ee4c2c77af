// Package attach writes the configuration that puts countersign behind a proxy.
package attach

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"text/template"
	"time"

	"github.com/countersign/countersign/internal/config"
)

// Envoy describes a standalone Envoy at the edge.
type Envoy struct {
	Listen, Upstream, Server config.Address
	// UpstreamHTTP2 is for upstreams that speak gRPC.
	UpstreamHTTP2 bool
	Timeout       time.Duration
	MaxBodyBytes  int
	// Streams are the path prefixes whose bodies are not buffered.
	Streams []string

	// ListenTLS is the certificate that callers see.
	ListenTLS KeyPair
	// ServerCAFile turns on TLS to the server, which must prove to be
	// ServerName. ClientTLS is the certificate that the server sees.
	ServerCAFile, ServerName string
	ClientTLS                KeyPair
}

// A KeyPair is the paths of a certificate and its key, or is empty.
type KeyPair struct {
	CertFile, KeyFile string
}

//go:embed envoy.yaml.tmpl
var envoyTemplate string

// Write prints a whole bootstrap configuration.
func (e Envoy) Write(w io.Writer) error {
	if err := e.check(); err != nil {
		return err
	}
	return render(w, envoyTemplate, e)
}

func (e Envoy) check() error {
	for _, prefix := range e.Streams {
		if !strings.HasPrefix(prefix, "/") || strings.Trim(prefix, "/") == "" || strings.ContainsAny(prefix, "?#") {
			return fmt.Errorf("the stream prefix %q is not a path below the root, such as /events", prefix)
		}
	}
	for _, pair := range []KeyPair{e.ListenTLS, e.ClientTLS} {
		if (pair.CertFile == "") != (pair.KeyFile == "") {
			return fmt.Errorf("%s needs its other half: give both a certificate and a key", pair.CertFile+pair.KeyFile)
		}
	}
	switch {
	case isName(e.Listen):
		return fmt.Errorf("the address to listen on must be an IP address, unlike %s", e.Listen)
	case e.Timeout < time.Millisecond:
		return fmt.Errorf("the timeout must be at least 1ms, unlike %s", e.Timeout)
	case e.ClientTLS.CertFile != "" && e.ServerCAFile == "":
		return fmt.Errorf("the client certificate %s is of no use without the server's CA", e.ClientTLS.CertFile)
	case e.ServerCAFile != "" && e.ServerName == "":
		return fmt.Errorf("TLS to %s needs the name in the server's certificate", e.Server)
	}
	return nil
}

func render(w io.Writer, text string, data any) error {
	t, err := template.New("").Funcs(template.FuncMap{
		"quote":   quote,
		"address": address,
		"isName":  isName,
		"isIP":    isIP,
		"json":    flow,
		"seconds": func(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + "s" },
		"prefix":  func(p string) string { return quote(strings.TrimRight(p, "/")) },
	}).Parse(text)
	if err != nil {
		return err
	}
	return t.Execute(w, data)
}

// quote makes any text a YAML string.
func quote(s string) string { return flow(s) }

// flow writes a value as YAML on one line.
func flow(v any) string {
	text, _ := json.Marshal(v)
	return string(text)
}

func address(a config.Address) string {
	if a.Network == "unix" {
		return "{pipe: {path: " + quote(a.Address) + "}}"
	}
	host, port, _ := net.SplitHostPort(a.Address)
	if host == "" {
		host = "0.0.0.0"
	}
	number, _ := strconv.Atoi(port)
	return fmt.Sprintf("{socket_address: {address: %s, port_value: %d}}", quote(host), number)
}

func isIP(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil
}

func isName(a config.Address) bool {
	host, _, _ := net.SplitHostPort(a.Address)
	return a.Network == "tcp" && host != "" && !isIP(host)
}
