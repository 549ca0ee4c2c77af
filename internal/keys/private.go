package keys

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/x509"
	"errors"

	"github.com/go-jose/go-jose/v4"

	"github.com/countersign/countersign/internal/textfile"
)

// ParseClientHalf reads what a client signs with. A private key as PEM, as a
// JWK or as base64 of Ed25519's 64 bytes gives a crypto.Signer. Anything else
// is a shared secret, and gives a []byte.
func ParseClientHalf(data []byte) (any, error) {
	text := textfile.Secret(data)
	switch {
	case len(text) == 0:
		return nil, errors.New("it is empty")
	case isPublic(data):
		return nil, errors.New("it holds a public key; signing needs the private one")
	case bytes.Contains(text, []byte("-----BEGIN")):
		return parsePrivatePEM(text)
	case bytes.HasPrefix(text, []byte("{")) && bytes.Contains(text, []byte(`"kty"`)):
		var jwk jose.JSONWebKey
		if jwk.UnmarshalJSON(text) != nil {
			return nil, errors.New("it is not one valid JWK")
		}
		return jwk.Key, nil
	}
	if raw, ok := decodeBase64(text); ok && rawPrivate(raw) != nil {
		return rawPrivate(raw), nil
	}
	return text, nil
}

func parsePrivatePEM(text []byte) (crypto.Signer, error) {
	for block, rest := decodePEM(text); block != nil; block, rest = decodePEM(rest) {
		key, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if signer, ok := key.(crypto.Signer); ok {
			return signer, nil
		}
		if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
			return key, nil
		}
		if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
			return key, nil
		}
	}
	return nil, errors.New("its PEM holds no unencrypted private key in PKCS #8, SEC 1 or PKCS #1 form")
}

// rawPrivate returns b as an Ed25519 key if its second half is the public key
// of its first, which no random secret's is.
func rawPrivate(b []byte) ed25519.PrivateKey {
	if len(b) != ed25519.PrivateKeySize || !bytes.Equal(ed25519.NewKeyFromSeed(b[:ed25519.SeedSize]), b) {
		return nil
	}
	return b
}
