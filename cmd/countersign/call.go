package main

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"net/http"
	neturl "net/url"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"github.com/countersign/countersign/internal/builtin"
	"github.com/countersign/countersign/internal/keys"
	"github.com/countersign/countersign/internal/kit"
	"github.com/countersign/countersign/internal/outgoing"
)

// A call is the flags that request and sign share: a request in curl's words,
// and who signs it.
type call struct {
	method  string
	headers []string
	data    []datum

	scheme, client, keyFile string
	signers                 map[string]kit.Signer
}

// A datum is one of the flags that make up the body.
type datum struct{ flag, value string }

type dataFlag struct {
	name string
	call *call
}

func (dataFlag) String() string { return "" }
func (dataFlag) Type() string   { return "data" }

func (f dataFlag) Set(value string) error {
	f.call.data = append(f.call.data, datum{f.name, value})
	return nil
}

func (c *call) declare(cmd *cobra.Command) {
	c.declareCaller(cmd)
	f := cmd.Flags()
	f.VarP(dataFlag{"data", c}, "data", "d", "the body; @FILE reads a file without its line ends, and @- standard input")
	f.Var(dataFlag{"data-binary", c}, "data-binary", "like --data, but a file is sent as it is")
	f.Var(dataFlag{"data-raw", c}, "data-raw", "like --data, but @ means nothing")
	f.Var(dataFlag{"data-urlencode", c}, "data-urlencode", "like --data-raw, but the value of NAME=VALUE is percent-encoded")
	f.Var(dataFlag{"json", c}, "json", "like --data-binary, with JSON as Content-Type and Accept")
}

// declareCaller leaves out the flags for a body.
func (c *call) declareCaller(cmd *cobra.Command) {
	cmd.Args, cmd.ValidArgsFunction = oneArg("URL"), cobra.NoFileCompletions
	f := cmd.Flags()
	f.StringVarP(&c.method, "request", "X", "", "the `method` (default GET, or POST with data)")
	f.StringArrayVarP(&c.headers, "header", "H", nil, "a `header`, as \"Name: value\"")

	f.StringVar(&c.client, "client", os.Getenv("COUNTERSIGN_CLIENT"), "the client `ID`, or set COUNTERSIGN_CLIENT")
	f.StringVar(&c.keyFile, "key", os.Getenv("COUNTERSIGN_KEY_FILE"), "the `file` with the private key or shared secret, or set COUNTERSIGN_KEY_FILE")
	var names []string
	c.signers = map[string]kit.Signer{}
	own := flag.NewFlagSet("", flag.ContinueOnError)
	for _, k := range builtin.Kits() {
		names, c.signers[k.Name()] = append(names, k.Name()), k.Signer(own)
	}
	f.AddGoFlagSet(own)
	choiceFlag(cmd, &c.scheme, "scheme", "how to sign", names...)
}

// signer returns a transport that signs and sends through base.
func (c *call) signer(cmd *cobra.Command, base http.RoundTripper) (http.RoundTripper, error) {
	caller, err := c.caller(cmd)
	if err != nil {
		return nil, err
	}
	return c.signers[c.scheme](caller, base)
}

func (c *call) caller(cmd *cobra.Command) (kit.Caller, error) {
	caller := kit.Caller{Client: c.client, Offline: cmd.Name() == "sign"}
	if c.keyFile == "" {
		return caller, nil
	}
	data, err := readInput(cmd, c.keyFile)
	if err != nil {
		return caller, fmt.Errorf("--key: %w", err)
	}
	if caller.Key, err = keys.ParseClientHalf(data); err != nil {
		return caller, fmt.Errorf("%s: %w", c.keyFile, err)
	}
	return caller, nil
}

// request returns the request that curl would send.
func (c *call) request(cmd *cobra.Command, url string) (*http.Request, error) {
	if !strings.Contains(url, "://") {
		url = "http://" + url
	}
	req, err := http.NewRequestWithContext(cmd.Context(), c.method, url, nil)
	if err != nil {
		return nil, err
	}
	if req.URL.Scheme != "http" && req.URL.Scheme != "https" || req.URL.Host == "" {
		return nil, fmt.Errorf("%q is not an http or https URL", url)
	}
	// The path goes out as it was typed. net/url would encode it anew, and so
	// turn %2F into a separator.
	req.URL.Path = cmp.Or(req.URL.Path, "/")
	if typed := escapeUnsendable(req.URL.RawPath); strings.HasPrefix(typed, "//") {
		req.URL.RawPath = typed
	} else {
		req.URL.Opaque = typed
	}
	req.URL.RawQuery = escapeUnsendable(req.URL.RawQuery)

	if c.data != nil {
		body, err := c.body(cmd)
		if err != nil {
			return nil, err
		}
		outgoing.SetBody(req, body)
		req.Method = cmp.Or(c.method, http.MethodPost)
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		if slices.ContainsFunc(c.data, func(d datum) bool { return d.flag == "json" }) {
			req.Header.Set("Content-Type", "application/json")
			req.Header.Set("Accept", "application/json")
		}
	}
	return req, c.setHeaders(req)
}

func escapeUnsendable(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

func (c *call) body(cmd *cobra.Command) (body []byte, err error) {
	for i, d := range c.data {
		part := []byte(d.value)
		if file, ok := strings.CutPrefix(d.value, "@"); d.flag == "data-urlencode" {
			name := d.value[:strings.IndexByte(d.value, '=')+1]
			part = []byte(strings.TrimPrefix(name, "=") + neturl.QueryEscape(d.value[len(name):]))
		} else if ok && d.flag != "data-raw" {
			if part, err = readInput(cmd, file); err != nil {
				return nil, err
			}
			if d.flag == "data" {
				part = slices.DeleteFunc(part, func(b byte) bool { return b == '\r' || b == '\n' || b == 0 })
			}
		}
		if i > 0 && d.flag != "json" {
			body = append(body, '&')
		}
		body = append(body, part...)
	}
	return body, nil
}

// setHeaders lets -H replace a default, and "Name:" remove one.
func (c *call) setHeaders(req *http.Request) error {
	given := http.Header{}
	for _, line := range c.headers {
		name, value, ok := strings.Cut(line, ":")
		if value = strings.TrimSpace(value); !ok || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf("-H %q is not a header such as \"Accept: text/plain\"", line)
		}
		if req.Header.Del(name); value != "" {
			given.Add(name, value)
		}
	}
	req.Host = cmp.Or(given.Get("Host"), req.Host)
	maps.Copy(req.Header, given)
	return nil
}
