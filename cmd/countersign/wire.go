package main

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"strings"

	"github.com/spf13/cobra"

	"github.com/countersign/countersign/internal/config"
)

// A wire is curl's flags for how to connect.
type wire struct {
	insecure, http1, http2 bool
	caFile                 string
	resolve                []string
}

func (w *wire) declare(cmd *cobra.Command) {
	f := cmd.Flags()
	f.BoolVarP(&w.insecure, "insecure", "k", false, "do not verify the server's certificate")
	f.StringVar(&w.caFile, "cacert", "", "trust only the certificates in this `file`")
	f.StringArrayVar(&w.resolve, "resolve", nil, "connect to ADDRESS for HOST and PORT, given as `HOST:PORT:ADDRESS`")
	f.Bool("http2", false, "use HTTP/2 over TLS, as by default")
	f.BoolVar(&w.http1, "http1.1", false, "use HTTP/1.1")
	f.BoolVar(&w.http2, "http2-prior-knowledge", false, "use HTTP/2, also without TLS")
	cmd.MarkFlagsMutuallyExclusive("http1.1", "http2-prior-knowledge")
}

func (w *wire) transport() (_ *http.Transport, err error) {
	t := &http.Transport{
		Proxy: http.ProxyFromEnvironment, DisableCompression: true, Protocols: new(http.Protocols),
		TLSClientConfig: &tls.Config{InsecureSkipVerify: w.insecure}, //nolint:gosec // the user's choice
	}
	t.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		for _, rule := range w.resolve {
			if ip, ok := strings.CutPrefix(rule, address+":"); ok {
				address = ip + address[strings.LastIndexByte(address, ':'):]
			}
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	t.Protocols.SetHTTP1(!w.http2)
	t.Protocols.SetHTTP2(!w.http1)
	t.Protocols.SetUnencryptedHTTP2(w.http2)
	if w.caFile != "" {
		t.TLSClientConfig.RootCAs, err = config.FromDisk.Certificates(w.caFile)
	}
	return t, err
}
