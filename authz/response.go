package authz

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"golang.org/x/net/http/httpguts"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"

	"github.com/countersign/countersign/internal/authority"
	"github.com/countersign/countersign/internal/policy"
	"github.com/countersign/countersign/schemes"
)

const (
	ownPrefix    = "x-countersign-"
	headerReason = ownPrefix + "reason"
)

// identityFields are the names of an identity's parts, as upstream headers and
// as dynamic metadata.
var identityFields = [...]struct{ header, metadata string }{
	{ownPrefix + "client", "client"},
	{ownPrefix + "scheme", "scheme"},
	{ownPrefix + "request-id", "request_id"},
	{ownPrefix + "subject", "subject"},
}

// respond puts a decision into Envoy's terms. Whatever is not plainly a pass
// is a refusal.
func respond(r *schemes.Request, d policy.Decision) *authv3.CheckResponse {
	switch d.Outcome {
	case policy.Allowed, policy.Public, policy.Reported:
		return pass(r, d)
	case policy.Replied:
		reply := schemes.Response(*d.Reply)
		reply.Status = cmp.Or(reply.Status, http.StatusOK)
		return stop(r, d, reply)
	default:
		d.Refusal = cmp.Or(d.Refusal, &schemes.Refusal{Reason: schemes.Unavailable})
		return stop(r, d, refusalResponse(d.Refusal))
	}
}

func pass(r *schemes.Request, d policy.Decision) *authv3.CheckResponse {
	var values [len(identityFields)]string
	toCaller := d.Identity.ResponseHeader
	metadata := make(dynamicMetadata, 0, 192)
	switch d.Outcome {
	case policy.Allowed:
		values = [...]string{d.Identity.Client, d.Scheme.Name, d.Identity.RequestID, d.Identity.Subject}
	case policy.Reported:
		toCaller = schemes.Header{{Name: headerReason, Value: string(d.Refusal.Reason)}}
		metadata = metadata.with("reason", string(d.Refusal.Reason))
	}

	ok := &authv3.OkHttpResponse{ResponseHeadersToAdd: headerOptions(append(slices.Clip(toCaller), exposure(r, d, toCaller)...))}
	// Envoy removes after it sets, so each name goes in one list or the other.
	// Ours are removed even unseen: the proxy may have hidden them from us.
	for i, field := range identityFields {
		if values[i] == "" {
			ok.HeadersToRemove = append(ok.HeadersToRemove, field.header)
			continue
		}
		value := escape(values[i])
		metadata = metadata.with(field.metadata, value)
		ok.Headers = append(ok.Headers, &corev3.HeaderValueOption{Header: &corev3.HeaderValue{Key: field.header, Value: value}})
	}
	var set schemes.Header
	for _, f := range d.Identity.UpstreamHeader {
		if looksOwn(f.Name) {
			f.Value = escape(f.Value)
		}
		if f.Value != "" && !isIdentityHeader(f.Name) {
			set = append(set, f)
		}
	}
	ok.Headers = append(ok.Headers, headerOptions(set)...)
	for _, option := range ok.Headers {
		option.AppendAction = corev3.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD
	}
	ok.HeadersToRemove = append(ok.HeadersToRemove, d.Conceal...)
	for _, f := range r.Header {
		if looksOwn(f.Name) && !isIdentityHeader(f.Name) && set.Get(f.Name) == "" {
			ok.HeadersToRemove = append(ok.HeadersToRemove, f.Name)
		}
	}
	return &authv3.CheckResponse{
		Status:          &status.Status{Code: int32(codes.OK)},
		HttpResponse:    &authv3.CheckResponse_OkResponse{OkResponse: ok},
		DynamicMetadata: metadata.message(),
	}
}

// looksOwn also knows x_countersign_client and x.countersign.client, which CGI,
// PHP and WSGI upstreams cannot tell from the real name.
func looksOwn(name string) bool {
	const word = "countersign"
	return len(name) >= len(ownPrefix) && name[0]|0x20 == 'x' && strings.EqualFold(name[2:2+len(word)], word) &&
		!authority.IsAlphanumeric(name[1]) && !authority.IsAlphanumeric(name[2+len(word)])
}

func isIdentityHeader(name string) bool {
	for _, field := range identityFields {
		if strings.EqualFold(field.header, name) {
			return true
		}
	}
	return false
}

// escape percent-encodes "%", spaces at either end, and all that is not
// printable ASCII. Two identities never share an encoding.
func escape(s string) string {
	if strings.TrimSpace(s) == s && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || r == '%' }) {
		return s
	}
	var b strings.Builder
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '%' || c == ' ' && (i == 0 || i == len(s)-1) {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// refusalResponse completes a scheme's wording.
func refusalResponse(refusal *schemes.Refusal) schemes.Response {
	code, detail := policy.Describe(refusal)
	out := schemes.Response{Status: code, Header: slices.Clip(refusal.Response.Header), Body: refusal.Response.Body}
	add := func(name, value string) { out.Header = append(out.Header, schemes.Field{Name: name, Value: value}) }

	add(headerReason, string(refusal.Reason))
	if code == http.StatusUnauthorized && out.Header.Get("www-authenticate") == "" {
		add("www-authenticate", "Countersign") // RFC 9110, section 15.5.2
	}
	if out.Body == "" {
		problem, _ := json.Marshal(struct {
			Type   string         `json:"type"`
			Title  string         `json:"title"`
			Status int            `json:"status"`
			Detail string         `json:"detail"`
			Reason schemes.Reason `json:"reason"`
		}{"about:blank", http.StatusText(code), code, detail, refusal.Reason})
		out.Body = string(problem) + "\n"
		add("content-type", "application/problem+json")
	}
	return out
}

// stop answers the caller in the upstream's place.
func stop(r *schemes.Request, d policy.Decision, out schemes.Response) *authv3.CheckResponse {
	if out.Status < 200 || out.Status > 599 {
		out.Status = http.StatusInternalServerError
	}
	response := &authv3.CheckResponse{
		Status: &status.Status{Code: int32(codes.PermissionDenied)},
		HttpResponse: &authv3.CheckResponse_DeniedResponse{DeniedResponse: &authv3.DeniedHttpResponse{
			Status:  &typev3.HttpStatus{Code: typev3.StatusCode(out.Status)},
			Headers: headerOptions(slices.Concat(out.Header, sharing(r, d), exposure(r, d, out.Header))),
			Body:    strings.ToValidUTF8(out.Body, "\ufffd"),
		}},
	}
	if d.Refusal != nil {
		response.DynamicMetadata = dynamicMetadata{}.with("reason", string(d.Refusal.Reason)).message()
	}
	return response
}

// headerOptions leaves the append fields unset, so that repeated names survive.
// Text that is not UTF-8 would fail to marshal, which is a gRPC error.
func headerOptions(h schemes.Header) (options []*corev3.HeaderValueOption) {
	for _, f := range h {
		if !httpguts.ValidHeaderFieldName(f.Name) {
			continue
		}
		if !httpguts.ValidHeaderFieldValue(f.Value) || !utf8.ValidString(f.Value) {
			f.Value = escape(f.Value)
		}
		options = append(options, &corev3.HeaderValueOption{Header: &corev3.HeaderValue{Key: strings.ToLower(f.Name), Value: f.Value}})
	}
	return options
}
