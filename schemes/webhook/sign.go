package webhook

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/countersign/countersign/internal/outgoing"
)

// signer plays a sender, for the commands. key is a []byte or, for Standard
// Webhooks, an ed25519.PrivateKey.
func signer(name string, key any, base http.RoundTripper) http.RoundTripper {
	s := senders[name]
	sign := func(req *http.Request, body []byte) error {
		d := delivery{id: cmp.Or(req.Header.Get("webhook-id"), "msg_"+rand.Text()), timestamp: strconv.FormatInt(time.Now().Unix(), 10)}
		secret, _ := key.([]byte)
		if private, ok := key.(ed25519.PrivateKey); ok && name == "standard" {
			d.ed25519s = [][]byte{ed25519.Sign(private, append([]byte(s.prefix(d)), body...))}
		} else if d.macs = [][]byte{s.mac(secret, d, body)}; d.macs[0] == nil {
			return errors.New("the key is not a secret of this sender's")
		}
		s.write(req.Header, d)
		return nil
	}
	return outgoing.Func(func(req *http.Request) (*http.Response, error) { return outgoing.Sign(req, base, "webhook", sign) })
}
