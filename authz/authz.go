// Package authz is the countersign server: Envoy's external authorization
// service, with its admin port, key sources and replay store.
//
//	CheckRequest -> request -> route -> scheme verifies -> replay store claims -> CheckResponse
//
// A program embeds it to add schemes of its own:
//
//	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
//	defer stop()
//	err := authz.Serve(ctx, "countersign.yaml", authz.WithScheme(myScheme{}))
package authz

import (
	"context"
	"log/slog"

	"github.com/countersign/countersign/schemes"
)

// Serve runs a server by the given configuration file until ctx ends, and then
// drains it. It follows changes to the file and to those that it names.
func Serve(ctx context.Context, configFile string, options ...Option) error {
	s := newServer(configFile)
	for _, option := range options {
		option.apply(s)
	}
	defer s.close()
	if err := s.open(ctx); err != nil {
		return err
	}
	return s.serve(ctx)
}

// An Option changes what [Serve] does.
type Option struct {
	apply func(*server)
}

// WithScheme adds a type of scheme. It takes the place of a built-in one of the
// same name.
func WithScheme(t schemes.Type) Option {
	return Option{func(s *server) { s.types = append([]schemes.Type{t}, s.types...) }}
}

// WithLogger replaces the default log, which is JSON on standard error. The
// configuration's log.level does not apply to it.
func WithLogger(log *slog.Logger) Option {
	return Option{func(s *server) { s.log = log }}
}
