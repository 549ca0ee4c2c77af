package keys

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"filippo.io/edwards25519"
	"github.com/go-jose/go-jose/v4"

	"github.com/countersign/countersign/internal/nesting"
	"github.com/countersign/countersign/internal/textfile"
)

// Below the one size RSA is weak; above the other a check is slow enough to be
// a weapon.
const (
	minRSABits = 2048
	maxRSABits = 4096
)

var errPrivate = errors.New("it holds a private key; keep that with the client, and give the public half here")

// ParsePublic reads a public key as PEM, as a JWK, or as base64 of a raw
// Ed25519 key or of DER.
func ParsePublic(data []byte) (crypto.PublicKey, error) {
	key, err := decodePublic(textfile.Secret(data))
	if err != nil {
		return nil, err
	}
	return key, CheckPublic(key)
}

func decodePublic(text []byte) (crypto.PublicKey, error) {
	if bytes.HasPrefix(text, []byte("{")) {
		var jwk jose.JSONWebKey
		if nesting.TooDeep(text) || jwk.UnmarshalJSON(text) != nil {
			return nil, errors.New("it is JSON, but not one valid JWK")
		}
		if !jwk.IsPublic() {
			return nil, errPrivate
		}
		return jwk.Key, nil
	}

	der, ok := decodeBase64(bytes.TrimPrefix(text, []byte("whpk_"))) // as Standard Webhooks marks a key
	if bytes.Contains(text, []byte("-----BEGIN")) {
		if bytes.Contains(text, []byte("PRIVATE KEY-----")) {
			return nil, errPrivate
		}
		block, rest := decodePEM(text)
		if block == nil || bytes.Contains(rest, []byte("-----BEGIN")) {
			return nil, errors.New("it is not one whole PEM block; in YAML, write it after | to keep its lines")
		}
		der, ok = block.Bytes, true
	}
	switch {
	case !ok:
		return nil, errors.New("it is not PEM, a JWK, or base64 of a raw Ed25519 key")
	case len(der) == ed25519.PublicKeySize:
		return ed25519.PublicKey(der), nil
	case rawPrivate(der) != nil:
		return nil, errPrivate
	}
	if key, err := x509.ParsePKIXPublicKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return key, nil
	}
	return nil, fmt.Errorf("its %d bytes are neither a raw Ed25519 key (32 bytes) nor a DER public key", len(der))
}

// isPublic reports whether data is plainly a public key. A raw Ed25519 key
// cannot be told from a random secret.
func isPublic(data []byte) bool {
	text := textfile.Secret(data)
	if raw, ok := decodeBase64(text); ok && len(raw) == ed25519.PublicKeySize {
		return false
	}
	_, textErr := decodePublic(text)
	_, derErr := x509.ParsePKIXPublicKey(data)
	return textErr == nil || derErr == nil || bytes.Contains(text, []byte("PUBLIC KEY-----")) || bytes.Contains(text, []byte("CERTIFICATE-----"))
}

// CheckPublic returns an error unless key is of a kind and size that we verify
// with.
func CheckPublic(key crypto.PublicKey) error {
	switch key := key.(type) {
	case ed25519.PublicKey:
		// Anyone can sign for a point of small order, such as a placeholder of
		// zeros, and crypto/ed25519 accepts those.
		p, err := new(edwards25519.Point).SetBytes(key)
		if err != nil || p.MultByCofactor(p).Equal(edwards25519.NewIdentityPoint()) == 1 {
			return errors.New("it is not a usable Ed25519 public key")
		}
	case *ecdsa.PublicKey:
		if key.Curve == elliptic.P224() {
			return errors.New("the curve must be P-256, P-384 or P-521")
		}
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits || bits > maxRSABits {
			return fmt.Errorf("an RSA key must have %d to %d bits, not %d", minRSABits, maxRSABits, bits)
		}
	default:
		return errors.New("the key must be Ed25519, ECDSA or RSA")
	}
	return nil
}

// Thumbprint returns a public key's JWK thumbprint (RFC 7638).
func Thumbprint(key crypto.PublicKey) string {
	sum, _ := (&jose.JSONWebKey{Key: key}).Thumbprint(crypto.SHA256)
	return base64.RawURLEncoding.EncodeToString(sum)
}

// decodePEM is pem.Decode for text whose lines may be indented.
func decodePEM(text []byte) (block *pem.Block, rest []byte) {
	var flush []byte
	for line := range bytes.Lines(text) {
		flush = append(append(flush, bytes.TrimSpace(line)...), '\n')
	}
	return pem.Decode(flush)
}

// decodeBase64 takes either alphabet, with or without padding and line breaks.
func decodeBase64(text []byte) ([]byte, bool) {
	standard := strings.NewReplacer("-", "+", "_", "/").Replace(strings.Join(strings.Fields(string(text)), ""))
	data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(standard, "="))
	return data, err == nil
}

// Kinds names the credential's kinds of key, and nothing of the keys.
func (c *Credential) Kinds() (kinds []string) {
	for _, key := range c.Keys {
		switch public := key.Public.(type) {
		case ed25519.PublicKey:
			kinds = append(kinds, "ed25519")
		case *ecdsa.PublicKey:
			kinds = append(kinds, fmt.Sprint("p", public.Params().BitSize))
		case *rsa.PublicKey:
			kinds = append(kinds, fmt.Sprint("rsa", public.N.BitLen()))
		default:
			if key.PeerID != "" {
				kinds = append(kinds, FieldPeerID)
			} else {
				kinds = append(kinds, FieldHMAC)
			}
		}
	}
	return slices.Compact(kinds)
}
