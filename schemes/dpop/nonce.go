package dpop

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base32"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/countersign/countersign/internal/nesting"
)

// nonces are stateless: each is bound to a proof key, and any replica with the
// server secret can check it.
type nonces interface {
	issue(thumbprint string, now time.Time) string
	// check also says whether it is time to hand out the next one.
	check(nonce, thumbprint string, now time.Time) (n checkedNonce, ok bool)
}

type checkedNonce struct {
	ageing bool
	// issued is set if the nonce, and not the proof's iat, dates the proof.
	issued time.Time
}

// totpNonces are RFC 6238 codes under a key for each thumbprint. A code is good
// in its own period and both neighbours.
type totpNonces [][]byte

const (
	totpPeriod = 180 * time.Second
	// totpLead is how long before its period a code is first handed out.
	totpLead = time.Minute
)

func totpSecret(key []byte, thumbprint string) string {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(thumbprint))
	return base32.StdEncoding.EncodeToString(mac.Sum(nil))
}

func totpCode(secret string, at time.Time) string {
	code, _ := totp.GenerateCodeCustom(secret, at, totp.ValidateOpts{Period: uint(totpPeriod.Seconds()), Digits: 10, Algorithm: otp.AlgorithmSHA256})
	return code
}

func (keys totpNonces) issue(thumbprint string, now time.Time) string {
	return totpCode(totpSecret(keys[0], thumbprint), now.Add(totpLead))
}

func (keys totpNonces) check(nonce, thumbprint string, now time.Time) (checkedNonce, bool) {
	for i, key := range keys {
		secret := totpSecret(key, thumbprint)
		// The newest comes first, as the likeliest.
		for j, offset := range []time.Duration{totpLead, 0, -totpPeriod, totpPeriod} {
			if len(nonce) == 10 && subtle.ConstantTimeCompare([]byte(nonce), []byte(totpCode(secret, now.Add(offset)))) == 1 {
				return checkedNonce{ageing: i > 0 || j == 1 || j == 2}, true
			}
		}
	}
	return checkedNonce{}, false
}

// jwtNonces carry their own time, so they serve clients whose clock is wrong.
type jwtNonces [][]byte

const jwtLifetime = 15 * time.Minute

func (keys jwtNonces) issue(thumbprint string, now time.Time) string {
	signer, _ := jose.NewSigner(jose.SigningKey{Algorithm: jose.HS256, Key: keys[0]}, nil)
	nonce, _ := jwt.Signed(signer).Claims(jwt.Claims{
		Subject: thumbprint, IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(jwtLifetime)),
	}).Serialize()
	return nonce
}

func (keys jwtNonces) check(nonce, thumbprint string, now time.Time) (checkedNonce, bool) {
	if nesting.TooDeepIn(nonce) {
		return checkedNonce{}, false
	}
	token, err := jwt.ParseSigned(nonce, []jose.SignatureAlgorithm{jose.HS256})
	if err != nil {
		return checkedNonce{}, false
	}
	for i, key := range keys {
		var c jwt.Claims
		if token.Claims(key, &c) == nil && c.Subject == thumbprint && now.Before(c.Expiry.Time()) {
			return checkedNonce{ageing: i > 0 || now.Sub(c.IssuedAt.Time()) > jwtLifetime/3, issued: c.IssuedAt.Time()}, true
		}
	}
	return checkedNonce{}, false
}
