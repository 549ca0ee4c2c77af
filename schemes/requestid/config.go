package requestid

import (
	"context"
	"errors"
	"time"

	"github.com/countersign/countersign/schemes"
)

// Type returns the scheme type "request-id", which every server has built in.
func Type() schemes.Type { return kind{} }

type kind struct{}

type config struct {
	IDs    string         `yaml:"ids" oneof:"any timed"`
	MaxAge *time.Duration `yaml:"maxAge"`
}

func (kind) Name() string { return "request-id" }

func (kind) New(_ context.Context, s schemes.Setup) (schemes.Scheme, error) {
	var c config
	if err := s.Decode(&c); err != nil {
		return nil, err
	}
	v := &verifier{keys: s.Keys}
	switch {
	case c.IDs != "timed" && c.MaxAge != nil:
		return nil, errors.New("maxAge needs ids: timed, since other IDs have no time")
	case c.IDs != "timed":
	case c.MaxAge == nil:
		v.maxAge = 5 * time.Minute
	case *c.MaxAge < time.Second || *c.MaxAge > 24*time.Hour:
		return nil, errors.New("maxAge must be from 1s to 24h")
	default:
		v.maxAge = *c.MaxAge
	}
	return v, nil
}
