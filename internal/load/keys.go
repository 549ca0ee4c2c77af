package load

import (
	"context"
	"sync"

	"github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/keys"
)

// A KeySource is a ring, and what feeds it.
type KeySource struct {
	*keys.Ring
	directory *keys.Directory

	cancel    context.CancelFunc
	followers sync.WaitGroup
}

func (l *Loader) openKeys(c *config.Config) (s *KeySource, err error) {
	s = &KeySource{Ring: keys.NewRing(l.Log)}
	if c.Keys.Directory != "" {
		if s.directory, err = keys.OpenDirectory(c.Keys.Directory, s.Ring); err != nil {
			_, _ = l.Read(c.Keys.Directory) // so that a watcher tries again when it appears
			return nil, c.ErrorAt("keys.directory", err)
		}
	}
	return s, nil
}

// Follow keeps the ring current until its last version retires. Calling it
// again does nothing.
func (s *KeySource) Follow(ctx context.Context) {
	if s.cancel != nil {
		return
	}
	ctx, s.cancel = context.WithCancel(ctx)
	if s.directory != nil {
		s.followers.Go(func() { s.directory.Follow(ctx) })
	}
}

func (s *KeySource) stop() {
	if s.cancel != nil {
		s.cancel()
		s.followers.Wait()
	}
}
