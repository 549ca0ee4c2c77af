// Package load turns a configuration file into everything that decides.
package load

import (
	"context"
	"log/slog"
	"reflect"

	"github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/policy"
	"github.com/countersign/countersign/internal/secret"
	"github.com/countersign/countersign/schemes"
)

// A Loader reads versions of one configuration file.
type Loader struct {
	File  string
	Read  config.ReadFile
	Types []schemes.Type
	Log   *slog.Logger

	random secret.Set // stands in for a secretFile, through all versions
}

// A Version is the configuration at one time, ready for use.
type Version struct {
	Config  *config.Config
	Secrets secret.Set
	Keys    *KeySource
	Policy  *policy.Policy

	retire context.CancelFunc
}

// Load reads the file anew. It takes over the key source of the previous
// version, if there is one and its settings are the same.
func (l *Loader) Load(ctx context.Context, previous *Version) (_ *Version, err error) {
	v := &Version{}
	if v.Config, err = config.Load(l.File, l.Read); err != nil {
		return nil, err
	}
	if v.Secrets, err = l.secrets(v.Config); err != nil {
		return nil, v.Config.ErrorAt("secretFile", err)
	}
	if previous != nil && reflect.DeepEqual(previous.Config.Keys, v.Config.Keys) {
		v.Keys = previous.Keys
	} else if v.Keys, err = l.openKeys(v.Config); err != nil {
		return nil, err
	}

	ctx, v.retire = context.WithCancel(ctx)
	v.Policy, err = policy.New(ctx, v.Config, policy.Parts{Types: l.Types, Ring: v.Keys.Ring, Secrets: v.Secrets, Log: l.Log})
	if err != nil {
		v.retire()
		return nil, err
	}
	return v, nil
}

func (l *Loader) secrets(c *config.Config) (secret.Set, error) {
	if c.SecretFile != "" {
		return secret.Load(l.Read, append([]string{c.SecretFile}, c.OtherSecretFiles...)...)
	}
	if l.random == nil {
		l.random = secret.Random()
	}
	return l.random, nil
}

// Retire stops all that the next version, which may be nil, has not taken over.
func (v *Version) Retire(next *Version) {
	v.retire()
	if next == nil || next.Keys != v.Keys {
		v.Keys.stop()
	}
}
