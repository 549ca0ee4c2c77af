package authz

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strings"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/countersign/countersign/internal/testproc"
	"github.com/countersign/countersign/schemes"
)

func FuzzWire(f *testing.F) {
	full := checkOf(raw(get("/a?b", "name: value")))
	full.Attributes.Request.Http.RawBody, full.Attributes.Request.Http.Size = []byte("\xff"), -1
	full.Attributes.Source = &authv3.AttributeContext_Peer{Address: &corev3.Address{
		Address: &corev3.Address_SocketAddress{SocketAddress: &corev3.SocketAddress{Address: "192.0.2.1"}},
	}}
	text := get("/", "name: value")
	text.Body = "body"
	f.Add(testproc.Must(proto.Marshal(full)))
	f.Add(testproc.Must(proto.Marshal(checkOf(text))))

	f.Fuzz(func(t *testing.T, message []byte) {
		var generated authv3.CheckRequest
		_ = new(check).decode(message)
		if proto.Unmarshal(message, &generated) != nil {
			return
		}
		// As an encoder writes it: with each map key once, and one case of a oneof.
		var c check
		testproc.OK(t, c.decode(testproc.Must(proto.Marshal(&generated))))
		http := generated.GetAttributes().GetRequest().GetHttp()
		var rawHeader schemes.Header
		for _, h := range http.GetHeaderMap().GetHeaders() {
			rawHeader = append(rawHeader, schemes.Field{Name: h.GetKey(), Value: cmp.Or(string(h.GetRawValue()), h.GetValue())})
		}
		textHeader := map[string]string{}
		for _, field := range c.textHeader {
			textHeader[field.Name] = field.Value
		}
		if c.isHTTP != (http != nil) || c.method != http.GetMethod() || c.scheme != http.GetScheme() || c.host != http.GetHost() || c.path != http.GetPath() ||
			c.size != http.GetSize() || !bytes.Equal(c.rawBody, http.GetRawBody()) || string(c.textBody) != http.GetBody() ||
			!slices.Equal(c.rawHeader, rawHeader) || !maps.Equal(textHeader, http.GetHeaders()) ||
			c.remoteIP != generated.GetAttributes().GetSource().GetAddress().GetSocketAddress().GetAddress() {
			t.Fatalf("got %+v for %v", c, &generated)
		}
	})
}

func TestMetadataOfEveryLength(t *testing.T) {
	for n := range 300 { // past the lengths at which a varint grows
		var got structpb.Struct
		value := strings.Repeat("v", n)
		testproc.OK(t, proto.Unmarshal(testproc.Must(proto.Marshal(dynamicMetadata{}.with("a", value).with("b", "c").message())), &got))
		if !maps.Equal(got.AsMap(), map[string]any{"a": value, "b": "c"}) {
			t.Fatalf("got %v", &got)
		}
	}
}
