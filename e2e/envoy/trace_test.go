package envoy

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	tracev1 "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"

	"github.com/countersign/countersign/e2e/rig"
)

type spanSink struct {
	collector.UnimplementedTraceServiceServer
	spans sync.Map // by ID
}

func (s *spanSink) Export(_ context.Context, r *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	for _, resource := range r.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			for _, span := range scope.GetSpans() {
				s.spans.Store(string(span.GetSpanId()), span)
			}
		}
	}
	return &collector.ExportTraceServiceResponse{}, nil
}

func TestASpanContinuesEnvoysTrace(t *testing.T) {
	t.Parallel()
	var sink spanSink
	l, server := rig.Must(net.Listen("tcp", "127.0.0.1:0")), grpc.NewServer()
	collector.RegisterTraceServiceServer(server, &sink)
	go func() { _ = server.Serve(l) }()
	defer server.Stop()

	s := rig.StartServer(t, fmt.Sprintf("tracing: {endpoint: 'http://%s'}\nschemes: {s: {type: request-id}}\nroutes: [{accept: [s]}]", l.Addr()))
	edge := rig.StartEdge(t, s, rig.EdgeOptions{Edits: []string{"stat_prefix: edge", fmt.Sprintf(`stat_prefix: edge
          tracing:
            provider:
              name: otel
              typed_config:
                "@type": type.googleapis.com/envoy.config.trace.v3.OpenTelemetryConfig
                grpc_service: {google_grpc: {target_uri: "%s", stat_prefix: otel}}`, l.Addr())}})
	rig.Want(t, rig.Send(t, rig.HTTP1, rig.Sign(t, "GET", edge.URL, "")), 200, "")
	rig.Dial(t, s.Listen).Check(rig.CheckOf(rig.Sign(t, "GET", edge.URL, ""))) // with no trace to continue
	s.Stop(syscall.SIGTERM)

	var ours []*tracev1.Span
	for _, span := range sink.spans.Range {
		if span := span.(*tracev1.Span); span.GetName() == "countersign.check" {
			ours = append(ours, span)
		}
	}
	if len(ours) != 1 {
		t.Fatalf("got %v", ours)
	}
	rig.Contains(t, ours[0].String(), "countersign.outcome", "allowed", "billing")
	rig.Eventually(t, "Envoy's span for the check, as the parent", func() bool {
		parent, _ := sink.spans.Load(string(ours[0].GetParentSpanId()))
		return strings.Contains(fmt.Sprint(parent), "Authorization.Check")
	})
}
