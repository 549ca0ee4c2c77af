package schemes

import "testing"

func TestHeaderGet(t *testing.T) {
	h := Header{{"accept", "a"}, {"x-key", ""}, {"Accept", "b"}, {"ACCEPT", "c"}, {"x-to\u212aen", "kelvin"}}
	for name, want := range map[string]string{"Accept": "a,b,c", "x-key": "", "absent": "", "x-token": ""} {
		if got := h.Get(name); got != want {
			t.Errorf("Get(%q) = %q, want %q", name, got, want)
		}
	}
	if h.Values("x-key") == nil || h.Values("absent") != nil {
		t.Error("Values does not tell an empty field from an absent one")
	}
}
