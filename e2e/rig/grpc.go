package rig

import (
	"context"
	"net/http"
	"testing"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/countersign/countersign/internal/schemetest"
)

// A Check is a request as Envoy would put it to the server.
type Check = authv3.CheckRequest

// CheckOf returns the check of an outgoing request.
func CheckOf(req *http.Request) *Check {
	r := schemetest.Received(req)
	h := &authv3.AttributeContext_HttpRequest{Method: r.Method, Scheme: r.Scheme, Host: r.Host, Path: r.Target, RawBody: Must(r.Body()), HeaderMap: &corev3.HeaderMap{}}
	for _, f := range r.Header {
		h.HeaderMap.Headers = append(h.HeaderMap.Headers, &corev3.HeaderValue{Key: f.Name, RawValue: []byte(f.Value)})
	}
	return &Check{Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{Http: h}}}
}

// A Checker calls a server's gRPC service with no proxy between.
type Checker struct {
	client authv3.AuthorizationClient
}

// Dial returns a checker for an address.
func Dial(t testing.TB, address string) Checker {
	conn := Must(grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1, MaxDelay: time.Second}, MinConnectTimeout: 20 * time.Second})))
	t.Cleanup(func() { conn.Close() })
	return Checker{authv3.NewAuthorizationClient(conn)}
}

// Results of a check that are not reasons.
const (
	Allowed   = "allowed"
	GRPCError = "gRPC error"
)

// Check returns [Allowed], [GRPCError] or the reason of a refusal.
func (c Checker) Check(check *Check) string { return c.CheckWithin(time.Minute, check) }

// CheckWithin is Check with a deadline.
func (c Checker) CheckWithin(timeout time.Duration, check *Check) string {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	answer, err := c.client.Check(ctx, check)
	switch {
	case err != nil:
		return GRPCError
	case answer.GetStatus().GetCode() == 0:
		return Allowed
	}
	return answer.GetDynamicMetadata().GetFields()["reason"].GetStringValue()
}
