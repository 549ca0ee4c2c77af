package load

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/keys"
	"github.com/countersign/countersign/internal/keys/cluster"
)

// A KeySource is a ring, and what feeds it.
type KeySource struct {
	*keys.Ring
	directory *keys.Directory
	cluster   *cluster.Source

	cancel    func()
	followers sync.WaitGroup
}

func (l *Loader) openKeys(ctx context.Context, c *config.Config) (s *KeySource, err error) {
	s = &KeySource{Ring: keys.NewRing(l.Log)}
	if c.Keys.Directory != "" {
		if s.directory, err = keys.OpenDirectory(c.Keys.Directory, s.Ring); err != nil {
			_, _ = l.Read(c.Keys.Directory) // so that a watcher tries again when it appears
			return nil, c.ErrorAt("keys.directory", err)
		}
	}
	if k := c.Keys.Kubernetes; k != nil && l.Mode != Offline {
		if s.cluster, err = cluster.New(*k, s.Ring, l.Mode == Serving, l.Log); err != nil {
			return nil, c.ErrorAt("keys.kubernetes", err)
		}
	}

	ctx, s.cancel = context.WithCancel(ctx)
	if s.directory != nil && l.Mode == Serving {
		s.followers.Go(func() { s.directory.Follow(ctx) })
	}
	if s.cluster != nil {
		s.followers.Go(func() { s.cluster.Follow(ctx) })
	}
	return s, nil
}

// Ready returns nil once all keys have been read, else why not.
func (s *KeySource) Ready() error {
	if s.cluster == nil {
		return nil
	}
	return s.cluster.Ready()
}

// Await waits until the source is ready, or has failed for some seconds.
func (s *KeySource) Await(ctx context.Context) error {
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		err, patience := s.Ready(), 2*time.Second
		if errors.Is(err, cluster.ErrSyncing) {
			patience = time.Minute
		}
		if err == nil || ctx.Err() != nil || time.Since(began) > patience {
			return err
		}
	}
}

// Age returns how long changes to keys may have gone unnoticed.
func (s *KeySource) Age() time.Duration {
	if s.cluster == nil {
		return 0
	}
	return s.cluster.Age()
}

func (s *KeySource) stop() {
	s.cancel()
	s.followers.Wait()
}
