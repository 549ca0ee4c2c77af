package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/countersign/countersign/internal/textfile"
)

// TLS secures the gRPC listener.
type TLS struct {
	CertFile     string `yaml:"certFile"`
	KeyFile      string `yaml:"keyFile"`
	ClientCAFile string `yaml:"clientCAFile"`
}

// Load reads the files. It reads all of them even after a failure, so that a
// watcher knows them all.
func (t TLS) Load(read ReadFile) (*tls.Config, error) {
	// Without tickets, a client that a new CA file shuts out cannot resume.
	c := &tls.Config{MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true}
	cert, certErr := read.Text(t.CertFile)
	key, keyErr := read.Text(t.KeyFile)
	var caErr error
	if t.ClientCAFile != "" {
		c.ClientAuth = tls.RequireAndVerifyClientCert
		c.ClientCAs, caErr = read.Certificates(t.ClientCAFile)
	}
	if err := errors.Join(certErr, keyErr, caErr); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", t.CertFile, t.KeyFile, err)
	}
	c.Certificates = []tls.Certificate{pair}
	return c, nil
}

// Text reads a file as clean UTF-8.
func (read ReadFile) Text(path string) ([]byte, error) {
	data, err := read(path)
	if err != nil {
		return nil, err
	}
	if data, err = textfile.Decode(data); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

// Certificates reads a file of PEM certificates.
func (read ReadFile) Certificates(path string) (*x509.CertPool, error) {
	text, err := read.Text(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}
