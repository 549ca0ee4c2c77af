package schemes_test

import (
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"github.com/countersign/countersign/internal/builtin"
	"github.com/countersign/countersign/internal/outgoing"
	"github.com/countersign/countersign/internal/sample"
	"github.com/countersign/countersign/internal/schemetest"
	"github.com/countersign/countersign/schemes"
)

// A trial is one sample of a built-in scheme, with a server of its own.
type trial struct {
	sample.Sample
	*schemetest.Server
}

func newTrial(t testing.TB, s sample.Sample) trial {
	dir := t.TempDir()
	if err := sample.Write(dir, []sample.Sample{s}, map[string]any{"routes": []any{map[string]any{"accept": []string{s.Name}}}}); err != nil {
		t.Fatal(err)
	}
	server, err := schemetest.Open(t, filepath.Join(dir, sample.ConfigFile), builtin.Types()...)
	if err != nil {
		t.Fatal(err)
	}
	return trial{s, server}
}

// fresh returns a good request that the server has not seen. Any handshake
// before it goes to the server.
func (tr trial) fresh(t testing.TB) schemes.Request {
	var tap schemetest.Tap
	signer, err := tr.Signer(outgoing.Func(func(req *http.Request) (*http.Response, error) {
		if tr.Verifies(schemetest.Received(req)) {
			return tap.RoundTrip(req)
		}
		return tr.RoundTrip(req)
	}))
	if err != nil {
		t.Fatal(err)
	}
	schemetest.Send(t, signer, schemetest.NewRequest(t, "POST", "https://api.example.com/"+tr.Name+"/orders?page=1", `{"amount":100}`, "Content-Type", "application/json"))
	if tap.Request.Method == "" {
		t.Fatalf("the sample's client is refused: %v", tr.Last.Refusal)
	}
	return tap.Request
}

func forEachSample(t *testing.T, test func(*testing.T, trial)) {
	for _, s := range sample.All() {
		t.Run(s.Name, func(t *testing.T) { test(t, newTrial(t, s)) })
	}
}

func TestARequestPassesOnce(t *testing.T) {
	forEachSample(t, func(t *testing.T, tr trial) {
		r := tr.fresh(t)
		tr.Want(t, r, "")
		tr.Want(t, r, schemes.Replay)
		tr.Want(t, tr.fresh(t), "")
	})
}

func TestAnUnsignedRequestIsNobodys(t *testing.T) {
	forEachSample(t, func(t *testing.T, tr trial) {
		r := tr.fresh(t)
		r.Header = schemes.Header{{Name: "content-type", Value: "application/json"}}
		tr.Want(t, r, schemes.NoCredentials)
	})
}

func TestAForgeryDoesNotUseUpTheToken(t *testing.T) {
	forEachSample(t, func(t *testing.T, tr trial) {
		r := tr.fresh(t)
		forged := r
		forged.Body = schemetest.Body(`{"amount":900}`)
		tr.Want(t, forged, schemes.InvalidSignature)
		forged.Body = func() ([]byte, error) { return nil, &schemes.Refusal{Reason: schemes.BodyUnavailable} }
		tr.Want(t, forged, schemes.BodyUnavailable)
		tr.Want(t, r, "")
	})
}

// FuzzHeaders splices text into a header of a request that has been used.
// Nothing that comes of it may pass, or make a scheme panic.
func FuzzHeaders(f *testing.F) {
	var trials []trial
	var used []schemes.Request
	for i, s := range sample.All() {
		tr := newTrial(f, s)
		r := tr.fresh(f)
		tr.Want(f, r, "")
		trials, used = append(trials, tr), append(used, r)
		for field := range r.Header {
			f.Add(uint8(i), uint8(field), uint16(3), uint16(1), "=")
		}
	}
	f.Fuzz(func(t *testing.T, which, field uint8, at, drop uint16, text string) {
		tr, r := trials[int(which)%len(trials)], used[int(which)%len(trials)]
		r.Header = slices.Clone(r.Header)
		value := &r.Header[int(field)%len(r.Header)].Value
		start := int(at) % (len(*value) + 1)
		*value = (*value)[:start] + text + (*value)[min(start+int(drop), len(*value)):]
		if d := tr.Decide(r); d.Refusal == nil || d.Refusal.Reason == schemes.Unavailable {
			t.Fatalf("%s: %+v for %v", tr.Name, d, r.Header)
		}
	})
}
