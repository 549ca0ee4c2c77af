// Package fetch gets documents and key sets from servers that the configuration
// names, within limits of size, time and rate.
package fetch

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/textfile"
)

const (
	maxSize = 256 << 10
	timeout = 5 * time.Second
)

// A Client follows no redirects.
type Client struct {
	http http.Client
}

// NewClient returns a client that trusts the system's CAs, or those of a file.
func NewClient(read config.ReadFile, caFile string) (c *Client, err error) {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig, transport.MaxIdleConnsPerHost, transport.MaxResponseHeaderBytes = &tls.Config{}, 32, maxSize
	if caFile != "" {
		transport.TLSClientConfig.RootCAs, err = read.Certificates(caFile)
	}
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{http.Client{Transport: transport, Timeout: timeout, CheckRedirect: noRedirects}}, err
}

// Get returns the body of a 200 response.
func (c *Client) Get(ctx context.Context, url string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	return c.Do(req)
}

// Do returns the body of a 200 response.
func (c *Client) Do(req *http.Request) ([]byte, error) {
	req.Header.Set("User-Agent", "countersign")
	resp, err := c.http.Do(req) // #nosec G704 -- only configured URLs come here
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %d", req.URL.Redacted(), resp.StatusCode)
	}
	body, err := textfile.ReadAll(resp.Body, maxSize)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", req.URL.Redacted(), err)
	}
	return body, nil
}

// CheckURL returns an error unless text is an absolute http or https URL.
func CheckURL(text string) error {
	if u, err := url.Parse(text); err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return fmt.Errorf("%q is not an https or http URL", text)
	}
	return nil
}
