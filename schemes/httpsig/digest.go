package httpsig

import (
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"errors"

	"github.com/dunglas/httpsfv"

	"github.com/countersign/countersign/schemes"
)

// digests are the algorithms that RFC 9530 has not deprecated.
var digests = map[string]func(body []byte) []byte{
	"sha-256": func(body []byte) []byte { sum := sha256.Sum256(body); return sum[:] },
	"sha-512": func(body []byte) []byte { sum := sha512.Sum512(body); return sum[:] },
}

// coversDigest reports whether a signature covers a digest that we check. One
// that covers only the member md5, say, leaves the others free to be forged.
func coversDigest(input httpsfv.InnerList) bool {
	for _, component := range input.Items {
		if key := param[string](component.Params, "key"); nameOf(component) == headerDigest && (key == "" || digests[key] != nil) {
			return true
		}
	}
	return false
}

// checkDigest wants at least one digest of a known kind, and all such to match.
func checkDigest(r *schemes.Request, body []byte) error {
	field, err := httpsfv.UnmarshalDictionary(r.Header.Values(headerDigest))
	if err != nil {
		return errors.New("Content-Digest is not a dictionary")
	}
	err = errors.New("there is no sha-256 or sha-512 in Content-Digest")
	for name, digest := range digests {
		if member, ok := field.Get(name); ok {
			if !bytes.Equal(valueOf[[]byte](member), digest(body)) {
				return errors.New("the body does not match Content-Digest")
			}
			err = nil
		}
	}
	return err
}

// valueOf returns a member's value if it is an item of the wanted type.
func valueOf[T any](member httpsfv.Member) T {
	item, _ := member.(httpsfv.Item)
	value, _ := item.Value.(T)
	return value
}
