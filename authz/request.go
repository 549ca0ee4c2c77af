package authz

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"

	"github.com/countersign/countersign/schemes"
)

// readRequest fills r from either of Envoy's forms: raw, or text in which
// every byte that is not UTF-8 has become "!".
func (s *server) readRequest(r *schemes.Request, http *authv3.AttributeContext_HttpRequest) {
	r.Method, r.Host, r.Target = http.GetMethod(), http.GetHost(), http.GetPath()

	raw := http.GetHeaderMap().GetHeaders()
	r.Header = make(schemes.Header, 0, len(raw)+len(http.GetHeaders()))
	for _, h := range raw {
		switch name, value := h.GetKey(), cmp.Or(string(h.GetRawValue()), h.GetValue()); {
		case name == ":path":
			r.Target = value // the path field is text in both forms
		case !strings.HasPrefix(name, ":"):
			r.Header = append(r.Header, schemes.Field{Name: name, Value: value})
		}
	}
	if len(raw) == 0 {
		for name, value := range http.GetHeaders() {
			if !strings.HasPrefix(name, ":") {
				r.Header = append(r.Header, schemes.Field{Name: name, Value: value})
			}
		}
	}
	if r.Scheme = http.GetScheme(); r.Scheme == "" {
		r.Scheme = cmp.Or(r.Header.Get("x-forwarded-proto"), "http")
	}
	r.Scheme = strings.ToLower(r.Scheme)
	r.Body = func() ([]byte, error) { return s.readBody(r, http) }
}

// readBody returns the body only if there is no sign of more to come.
func (s *server) readBody(r *schemes.Request, http *authv3.AttributeContext_HttpRequest) ([]byte, error) {
	body := http.GetRawBody()
	if text := http.GetBody(); len(body) == 0 && text != "" {
		s.textBodies.Do(func() {
			s.log.Warn(`the proxy sends bodies as text: binary ones will fail, and a "!" cannot be told from a byte that is not UTF-8; set pack_as_bytes`)
		})
		body = []byte(text)
	}
	unavailable := func(format string, args ...any) ([]byte, error) {
		return nil, &schemes.Refusal{Reason: schemes.BodyUnavailable, Detail: fmt.Sprintf(format, args...)}
	}

	// Envoy sets this header whenever it has buffered, and drops a caller's.
	partial := r.Header.Get("x-envoy-auth-partial-body")
	size := uint64(len(body))
	if text := r.Header.Get("content-length"); text != "" {
		var err error
		if size, err = strconv.ParseUint(text, 10, 63); err != nil {
			return nil, &schemes.Refusal{Reason: schemes.Malformed, Detail: "Content-Length is not a number"}
		}
	}
	switch limit := s.started.MaxBodyBytes; {
	case max(size, uint64(len(body))) > uint64(limit):
		return nil, &schemes.Refusal{Reason: schemes.TooLarge, Detail: fmt.Sprintf("the body is longer than %d bytes", limit)}
	case partial != "" && partial != "false", len(body) > 0 && size > uint64(len(body)):
		return unavailable("the proxy cut the body after %d bytes; raise its max_request_bytes", len(body))
	case len(body) > 0, partial == "false" && size == 0:
		return body, nil
	case r.Header.Get("upgrade") != "" && (size > 0 || r.Method != "GET"):
		return unavailable("the proxy does not buffer an upgrade, so it must be a GET without a body")
	case size > 0 || http.GetSize() > 0 || r.Header.Get("transfer-encoding") != "":
		return unavailable("the proxy did not send the body for checking; turn on its with_request_body")
	}
	return nil, nil
}
