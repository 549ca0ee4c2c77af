package rig

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"net/http"

	"github.com/countersign/countersign/schemes/dreiattest"
)

// The app of every test phone.
const (
	Package = "com.example.app"
	AppID   = "TEAMID1234." + Package
)

// NewPhone returns the nth phone, with a new key.
func NewPhone(n int, ios bool, url string, base http.RoundTripper) *dreiattest.Phone {
	p := &dreiattest.Phone{
		IOS: ios, UID: fmt.Sprintf("alice;00000000-0000-4000-8000-%012d", n), App: Package,
		Key: Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), BaseURL: url, Base: base,
	}
	if ios {
		p.App = AppID
	}
	return p
}
