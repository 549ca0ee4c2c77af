package schemes_test

import (
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/countersign/countersign/internal/builtin"
	"github.com/countersign/countersign/internal/kit"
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

// fresh returns a good request that the server has not seen.
func (tr trial) fresh(t testing.TB) *http.Request {
	holder := &schemetest.Holder{Server: tr.Server}
	signer, err := tr.Signer(holder)
	if err != nil {
		t.Fatal(err)
	}
	return holder.Fresh(t, signer, schemetest.NewRequest(t, "POST", "https://api.example.com/"+tr.Name+"/orders?page=1", `{"amount":100}`, "Content-Type", "application/json"))
}

func forEachSample(t *testing.T, test func(*testing.T, trial)) {
	for _, s := range sample.All() {
		t.Run(s.Name, func(t *testing.T) { test(t, newTrial(t, s)) })
	}
}

func TestARequestPassesOnce(t *testing.T) {
	forEachSample(t, func(t *testing.T, tr trial) {
		r := schemetest.Received(tr.fresh(t))
		tr.Want(t, r, "")
		tr.Want(t, r, schemes.Replay)
		tr.Want(t, schemetest.Received(tr.fresh(t)), "")
	})
}

func TestAnUnsignedRequestIsNobodys(t *testing.T) {
	forEachSample(t, func(t *testing.T, tr trial) {
		r := schemetest.Received(tr.fresh(t))
		r.Header = schemes.Header{{Name: "content-type", Value: "application/json"}}
		tr.Want(t, r, schemes.NoCredentials)
	})
}

func TestNoChangeToASignedPartPassesOrUsesUpTheToken(t *testing.T) {
	forEachSample(t, func(t *testing.T, tr trial) {
		good := tr.fresh(t)
		rapid.Check(t, func(t *rapid.T) {
			part, text := rapid.SampledFrom(tr.Covers).Draw(t, "part"), rapid.StringMatching("[a-z0-9]{1,8}").Draw(t, "text")
			if got := schemetest.Reason(tr.Decide(schemetest.Received(sample.Tamper(good, part, text)))); got != schemes.InvalidSignature {
				t.Fatalf("got %q", got)
			}
		})
		if cut := schemetest.Received(good); slices.Contains(tr.Covers, kit.Body) {
			cut.Body = func() ([]byte, error) { return nil, &schemes.Refusal{Reason: schemes.BodyUnavailable} }
			tr.Want(t, cut, schemes.BodyUnavailable)
		}
		tr.Want(t, schemetest.Received(good), "")
	})
}

// respellings are what can be done to encoded text without the key.
var respellings = []func(string) string{
	strings.ToUpper, strings.ToLower,
	strings.NewReplacer("=", "").Replace, strings.NewReplacer(`="`, `=`, `"`, ``).Replace,
	strings.NewReplacer("-", "+", "_", "/").Replace, strings.NewReplacer("+", "-", "/", "_").Replace,
	strings.NewReplacer(",", " , ", ";", "; ").Replace, strings.NewReplacer(" ", "  ").Replace,
	func(s string) string { return s + "=" }, func(s string) string { return "0" + s },
	func(s string) string { return s + "," + s }, func(s string) string { return s + " " + s },
}

func TestNoOtherSpellingOfAUsedRequestPasses(t *testing.T) {
	forEachSample(t, func(t *testing.T, tr trial) {
		used := schemetest.Received(tr.fresh(t))
		tr.Want(t, used, "")
		try := func(field int, value string) {
			r := used
			r.Header = slices.Clone(r.Header)
			if r.Header[field].Value = value; tr.Decide(r).Refusal == nil {
				t.Errorf("passed with %v", r.Header[field])
			}
		}
		for field, f := range used.Header {
			for _, respell := range respellings {
				try(field, respell(f.Value))
			}
			// The next character in an alphabet finds base64's unused bits.
			for i := range min(len(f.Value), 1000) {
				try(field, f.Value[:i]+string(f.Value[i]+1)+f.Value[i+1:])
			}
		}
	})
}

// FuzzHeaders splices text into a header of a request that has been used.
// Nothing that comes of it may pass, or make a scheme panic.
func FuzzHeaders(f *testing.F) {
	var trials []trial
	var used []schemes.Request
	for i, s := range sample.All() {
		tr := newTrial(f, s)
		r := schemetest.Received(tr.fresh(f))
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
