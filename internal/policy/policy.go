// Package policy decides what becomes of a request. The server and the explain
// command share it, so they cannot disagree.
package policy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/keys"
	"github.com/countersign/countersign/internal/route"
	"github.com/countersign/countersign/internal/secret"
	"github.com/countersign/countersign/internal/strictyaml"
	"github.com/countersign/countersign/schemes"
)

// A Policy is the routes and schemes of one version of the configuration.
type Policy struct {
	routes    route.Table
	accepts   map[*route.Route][]*Scheme
	keysReady func() error
	log       *slog.Logger
}

// A Scheme is one entry of the configuration's schemes.
type Scheme struct {
	schemes.Scheme
	Name, Type string
}

// Parts is what a policy is made with.
type Parts struct {
	Types     []schemes.Type
	Ring      *keys.Ring
	KeysReady func() error
	Secrets   secret.Set
	Log       *slog.Logger
}

// New makes the policy of a configuration. Its schemes live until ctx ends.
func New(ctx context.Context, c *config.Config, parts Parts) (*Policy, error) {
	var errs []error
	names := slices.Sorted(maps.Keys(c.Schemes))
	made := map[string]*Scheme{}
	for _, name := range names {
		s, err := newScheme(ctx, name, c.Schemes[name], parts)
		made[name], errs = s, append(errs, err)
	}

	p := &Policy{routes: c.Routes, accepts: map[*route.Route][]*Scheme{}, keysReady: parts.KeysReady, log: parts.Log}
	for _, r := range c.Routes {
		for _, name := range r.Accept {
			s, ok := made[name]
			if !ok {
				errs = append(errs, r.Node.Get("accept").Errorf("there is no scheme %q under schemes%s", name, suggest(name, names)))
			}
			p.accepts[r] = append(p.accepts[r], s)
		}
	}
	if c.Unmatched == "allow" {
		p.routes = append(slices.Clip(p.routes), &route.Route{Name: "(unmatched)", Public: true})
	}
	if err := errors.Join(errs...); err != nil {
		return nil, fmt.Errorf("%s: %w", c.File, err)
	}
	return p, nil
}

func suggest(name string, valid []string) string {
	if len(valid) == 0 {
		return ""
	}
	return fmt.Sprintf("; the nearest is %q", strictyaml.Nearest(name, valid))
}

func newScheme(ctx context.Context, name string, entry strictyaml.Node, parts Parts) (s *Scheme, err error) {
	if _, err := entry.Fields(); err != nil {
		return nil, err
	}
	typ, err := findType(entry.Get("type"), parts.Types)
	if err != nil {
		return nil, err
	}
	var selector keys.Selector
	if n := entry.Get("keys"); n.Exists() {
		if err := n.Decode(&selector); err != nil {
			return nil, err
		}
	}

	defer func() {
		if v := recover(); v != nil {
			s, err = nil, entry.Errorf("the scheme panicked: %v", v)
		}
	}()
	decoded := false
	decode := func(v any) error {
		decoded = true
		return entry.Decode(v, "type", "keys")
	}
	scheme, err := typ.New(ctx, schemes.Setup{
		Decode:     decode,
		Keys:       func(client string, at time.Time) []schemes.Key { return parts.Ring.Keys(client, at, selector) },
		DeriveKeys: func(purpose string) [][]byte { return parts.Secrets.Derive("scheme/" + typ.Name() + "/" + purpose) },
		Log:        parts.Log.With("scheme", name),
	})
	if err == nil && !decoded {
		err = decode(&struct{}{})
	}
	if _, placed := errors.AsType[*strictyaml.Error](err); err != nil && !placed {
		err = entry.Errorf("%w", err)
	}
	return &Scheme{scheme, name, typ.Name()}, err
}

func findType(n strictyaml.Node, types []schemes.Type) (schemes.Type, error) {
	var names []string
	for _, t := range types {
		if t.Name() == n.Text() {
			return t, nil
		}
		names = append(names, t.Name())
	}
	return nil, n.Errorf("%q is not one of: %s", n.Text(), strings.Join(names, ", "))
}
