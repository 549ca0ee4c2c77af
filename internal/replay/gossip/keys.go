package gossip

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/memberlist"

	"github.com/countersign/countersign/internal/replay"
	"github.com/countersign/countersign/internal/secret"
)

// keys are what the server secrets give a member.
type keys struct {
	ring    *memberlist.Keyring
	derived atomic.Pointer[derived]
}

type derived struct {
	// Streams are TLS 1.3 in which both ends have a key that derives from the
	// secret. No certificate authority takes part.
	certificate tls.Certificate
	accepted    []ed25519.PublicKey
	hasher      []byte
}

func (k *keys) current() *derived { return k.derived.Load() }

// set ignores errors that only a key of the wrong size can cause.
func (k *keys) set(secrets secret.Set) {
	membership := secrets.Derive("gossip/membership")
	if k.ring == nil {
		k.ring, _ = memberlist.NewKeyring(nil, membership[0])
	}
	for _, key := range membership {
		_ = k.ring.AddKey(key)
	}
	_ = k.ring.UseKey(membership[0])
	for _, key := range slices.Clone(k.ring.GetKeys()) {
		if !slices.ContainsFunc(membership, func(m []byte) bool { return bytes.Equal(m, key) }) {
			_ = k.ring.RemoveKey(key)
		}
	}

	d := &derived{hasher: secrets.Derive("gossip/hasher")[0]}
	for i, seed := range secrets.Derive("gossip/stream") {
		key := ed25519.NewKeyFromSeed(seed)
		if d.accepted = append(d.accepted, key.Public().(ed25519.PublicKey)); i == 0 {
			der, _ := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
			d.certificate = tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
		}
	}
	k.derived.Store(d)
}

// tlsConfig serves both ends of a stream.
func (k *keys) tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: []string{protocol}, SessionTicketsDisabled: true,
		Certificates:       []tls.Certificate{k.current().certificate},
		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection pins the key
		VerifyConnection:   k.verify,
	}
}

func (k *keys) verify(state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 0 || state.NegotiatedProtocol != protocol {
		return errors.New("the peer does not speak " + protocol)
	}
	return k.accepts(state.PeerCertificates[0].PublicKey)
}

func (k *keys) accepts(key any) error {
	if !slices.ContainsFunc(k.current().accepted, func(a ed25519.PublicKey) bool { return a.Equal(key) }) {
		return errors.New("the peer has another server secret")
	}
	return nil
}

// hashers are the keys that the cluster's entries were made with.
//
// A hasher must outlive the secret, or a rotation would forget every token. So
// a member inherits it with the table, and derives one only if there is none to
// inherit. There are several only when clusters that were founded under
// different secrets have met. Then the lowest makes new entries, and a token
// is looked up under all.
type hashers struct {
	mu   sync.Mutex
	list atomic.Pointer[[]replay.Hasher]
}

const maxHashers = 16

func (h *hashers) all() []replay.Hasher {
	if list := h.list.Load(); list != nil {
		return *list
	}
	return nil
}

func (h *hashers) learn(more ...replay.Hasher) {
	if !slices.ContainsFunc(more, func(m replay.Hasher) bool { return !slices.Contains(h.all(), m) }) {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	list := slices.Concat(h.all(), more)
	slices.SortFunc(list, func(a, b replay.Hasher) int { return bytes.Compare(a[:], b[:]) })
	list = slices.Compact(list)
	h.list.Store(new(list[:min(len(list), maxHashers)]))
}

func (h *hashers) fallBack(own replay.Hasher) {
	if h.all() == nil {
		h.learn(own)
	}
}
