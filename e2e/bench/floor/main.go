// Floor is the least that a verifier can cost: a grpc-go server with default
// options, which does one primitive for each check and allows it.
//
//	floor ADDRESS hmac|ed25519|ed25519+sign|p256
package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"log"
	"net"
	"os"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
)

// A primitive takes a body, and reports whether the signature over it is good.
type primitive func(body []byte) bool

func (p primitive) Check(_ context.Context, check *authv3.CheckRequest) (*authv3.CheckResponse, error) {
	if !p(check.GetAttributes().GetRequest().GetHttp().GetRawBody()) {
		log.Fatal("the body is not the kibibyte of zeros that was signed")
	}
	return &authv3.CheckResponse{}, nil
}

func primitives() map[string]primitive {
	signed := make([]byte, 1024)
	public, private, _ := ed25519.GenerateKey(nil)
	signature := ed25519.Sign(private, signed)
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	digest := sha256.Sum256(signed)
	der, _ := ecdsa.SignASN1(rand.Reader, key, digest[:])
	return map[string]primitive{
		"hmac": func(body []byte) bool {
			mac := hmac.New(sha256.New, public)
			mac.Write(body)
			return mac.Sum(nil) != nil
		},
		"ed25519": func(body []byte) bool { return ed25519.Verify(public, body, signature) },
		"ed25519+sign": func(body []byte) bool {
			return ed25519.Verify(public, body, signature) && ed25519.Sign(private, public) != nil
		},
		"p256": func(body []byte) bool {
			digest := sha256.Sum256(body)
			return ecdsa.VerifyASN1(&key.PublicKey, digest[:], der)
		},
	}
}

func main() {
	l, err := net.Listen("tcp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer()
	authv3.RegisterAuthorizationServer(server, primitives()[os.Args[2]])
	log.Print("listening")
	log.Fatal(server.Serve(l))
}
