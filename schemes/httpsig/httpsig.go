// Package httpsig signs and verifies HTTP message signatures (RFC 9421), with
// content digests (RFC 9530) and the Web Bot Auth profile.
//
//	Content-Digest: sha-256=:...:
//	Signature-Input: sig=("@method" "@target-uri" "content-digest");created=1618884473;keyid="billing";nonce="..."
//	Signature: sig=:...:
//
// A signature protects just the components that it lists, so a server states
// which it requires: by default the method, the whole URL and any body. A request's
// use-once token is its nonce, or else a hash of the signature base.
//
// Clients sign with a [Transport].
package httpsig

import (
	"crypto/hmac"
	"crypto/sha256"

	"github.com/countersign/countersign/internal/sigalg"
	"github.com/countersign/countersign/schemes"
)

const (
	headerInput     = "Signature-Input"
	headerSignature = "Signature"
	headerDigest    = "content-digest"
	headerAgent     = "signature-agent"

	algorithmHMAC = "hmac-sha256"
	tagBot        = "web-bot-auth"
)

// algorithms are the registered ones with a key pair, and their names in JOSE.
// ES512 has no name of its own, so a signature by it leaves out alg (RFC 9421,
// section 3.3.7).
var algorithms = []struct{ name, jose string }{
	{"ed25519", "EdDSA"},
	{"ecdsa-p256-sha256", "ES256"},
	{"ecdsa-p384-sha384", "ES384"},
	{"rsa-pss-sha512", "PS512"},
	{"rsa-v1_5-sha256", "RS256"},
	{"", "ES512"},
}

func mac(secret, base []byte) []byte {
	h := hmac.New(sha256.New, secret)
	h.Write(base)
	return h.Sum(nil)
}

// verifies lets the key decide the algorithm. A signature's own alg can only
// narrow that.
func verifies(key schemes.Key, alg string, base, signature []byte) bool {
	if key.HMAC != nil {
		return (alg == "" || alg == algorithmHMAC) && hmac.Equal(signature, mac(key.HMAC, base))
	}
	for _, a := range algorithms {
		if (alg == "" || alg == a.name) && sigalg.Verify(a.jose, key.Public, base, signature) {
			return true
		}
	}
	return false
}
