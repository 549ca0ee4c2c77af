package httpsig

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/countersign/countersign/internal/authority"
	"github.com/countersign/countersign/internal/fetch"
	"github.com/countersign/countersign/schemes"
)

const (
	directoryPath  = "/.well-known/http-message-signatures-directory"
	maxBotLifetime = 24 * time.Hour
)

// bots are the key directories of the configured origins. A request can choose
// among them, but never makes us fetch from anywhere else.
type bots struct {
	origins     []string
	directories map[string]*fetch.KeySet
}

func newBots(ctx context.Context, c config, s schemes.Setup) (*bots, error) {
	client, err := fetch.NewClient(s.ReadFile, c.CAFile)
	if err != nil {
		return nil, err
	}
	b := &bots{directories: map[string]*fetch.KeySet{}}
	for _, o := range c.Origins {
		origin := o.String()
		if err := fetch.CheckURL(origin); err != nil {
			return nil, err
		}
		b.origins = append(b.origins, origin)
		b.directories[origin] = fetch.RemoteKeys(ctx, s.Log.With("origin", origin), func(ctx context.Context) ([]byte, error) {
			return client.Get(ctx, origin+directoryPath)
		})
	}
	return b, nil
}

// keysFor returns the origin whose directory has a signature's key, and the key.
// A bot that does not say who it is may be any of them.
func (b *bots) keysFor(ctx context.Context, r *schemes.Request, s signature) (string, []schemes.Key, error) {
	origins := b.origins
	if r.Header.Get(headerAgent) != "" {
		origins = slices.DeleteFunc(agents(r, s.input), func(origin string) bool { return b.directories[origin] == nil })
	}
	isIt := func(k fetch.Key) bool { return k.Thumbprint == s.keyID }
	var failure error
	for _, origin := range origins {
		keys, err := b.directories[origin].Keys(ctx, r.Time, isIt)
		if i := slices.IndexFunc(keys, isIt); i >= 0 && inForce(keys[i], r.Time) {
			return origin, []schemes.Key{{Public: keys[i].Public}}, nil
		}
		failure = cmp.Or(failure, err)
	}
	return "", nil, failure
}

// agents returns the origins in the covered part of Signature-Agent, which is a
// dictionary or, in earlier drafts, a string.
func agents(r *schemes.Request, input httpsfv.InnerList) (origins []string) {
	var members []httpsfv.Member
	if item, err := httpsfv.UnmarshalItem(r.Header.Values(headerAgent)); err == nil {
		members = append(members, item)
	} else if dictionary, err := httpsfv.UnmarshalDictionary(r.Header.Values(headerAgent)); err == nil {
		for _, name := range dictionary.Names() {
			one := httpsfv.NewItem(headerAgent)
			one.Params.Add("key", name)
			if member, _ := dictionary.Get(name); slices.ContainsFunc(input.Items, func(c httpsfv.Item) bool { return satisfies(c, one) }) {
				members = append(members, member)
			}
		}
	}
	for _, member := range members {
		text := valueOf[string](member)
		if !strings.Contains(text, "://") {
			text = "https://" + text
		}
		if u, err := url.Parse(text); err == nil {
			origins = append(origins, u.Scheme+"://"+authority.Normal(u.Scheme, u.Host))
		}
	}
	slices.Sort(origins)
	return slices.Compact(origins)
}

// inForce allows for directories that write milliseconds in place of seconds.
func inForce(k fetch.Key, now time.Time) bool {
	seconds := func(t float64) int64 {
		if t > 1e11 {
			t /= 1000
		}
		return int64(t)
	}
	return seconds(k.NotBefore) <= now.Unix() && (k.Expires == 0 || now.Unix() < seconds(k.Expires))
}
