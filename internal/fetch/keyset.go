package fetch

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/time/rate"

	"github.com/countersign/countersign/internal/keys"
)

const (
	maxKeys = 100
	// refreshAfter is when keys are fetched anew. A withdrawn key lasts twice that at most.
	refreshAfter = 5 * time.Minute
	// keepFor is how long an owner's outage can last before its keys are doubted.
	keepFor = 24 * time.Hour
)

// A Key is one usable member of a JWK set.
type Key struct {
	ID, Algorithm, Thumbprint string
	Public                    crypto.PublicKey
	// NotBefore and Expires are Unix seconds, or zero. Key directories have them.
	NotBefore, Expires float64
}

// ParseKeys reads a JWK set. It passes over members that cannot verify a
// signature, as RFC 7517 asks.
func ParseKeys(data []byte) (set []Key, err error) {
	var document struct{ Keys []json.RawMessage }
	if err := json.Unmarshal(data, &document); err != nil || document.Keys == nil {
		return nil, errors.New(`it is not a JWK set, such as {"keys": [...]}`)
	}
	if len(document.Keys) > maxKeys {
		return nil, fmt.Errorf("it has more than %d keys", maxKeys)
	}
	for _, member := range document.Keys {
		var jwk jose.JSONWebKey
		var life struct{ Nbf, Exp float64 }
		if jwk.UnmarshalJSON(member) == nil && json.Unmarshal(member, &life) == nil && jwk.IsPublic() && jwk.Use != "enc" && keys.CheckPublic(jwk.Key) == nil {
			set = append(set, Key{jwk.KeyID, jwk.Algorithm, keys.Thumbprint(jwk.Key), jwk.Key, life.Nbf, life.Exp})
		}
	}
	return set, nil
}

// A KeySet is the keys that one owner publishes.
type KeySet struct {
	ctx   context.Context
	get   func(context.Context) ([]byte, error) // nil for fixed keys
	log   *slog.Logger
	limit *rate.Limiter

	latest   atomic.Pointer[snapshot]
	mu       sync.Mutex
	fetching chan struct{} // closed when the fetch under way ends
	fault    error
}

type snapshot struct {
	keys []Key
	at   time.Time
}

// FixedKeys returns a set that never changes.
func FixedKeys(keys []Key) *KeySet {
	s := &KeySet{}
	s.latest.Store(&snapshot{keys: keys})
	return s
}

// RemoteKeys returns a set that calls get when it needs to, until ctx ends.
func RemoteKeys(ctx context.Context, log *slog.Logger, get func(context.Context) ([]byte, error)) *KeySet {
	return &KeySet{ctx: ctx, get: get, log: log, limit: rate.NewLimiter(rate.Every(5*time.Second), 3)}
}

// Keys returns the keys. If none of them is the one that is wanted, it looks for
// new ones first, as often as the rate limit allows. An error means that the
// owner's keys are not known.
func (s *KeySet) Keys(ctx context.Context, now time.Time, wanted func(Key) bool) ([]Key, error) {
	known := s.latest.Load()
	if s.get == nil {
		return known.keys, nil
	}
	usable := func() bool { return known != nil && now.Sub(known.at) < keepFor }
	if usable() && slices.ContainsFunc(known.keys, wanted) {
		age := now.Sub(known.at)
		if age > refreshAfter {
			s.refresh(now)
		}
		// After an idle time the keys decide only if their owner is away.
		if age < 2*refreshAfter || s.failing() {
			return known.keys, nil
		}
	}

	if done := s.refresh(now); done != nil {
		select {
		case <-done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	if known = s.latest.Load(); usable() {
		return known.keys, nil
	}
	return nil, fmt.Errorf("fetching keys: %w", s.lastFault())
}

func (s *KeySet) failing() bool { return s.lastFault() != nil }

func (s *KeySet) lastFault() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fault
}

// refresh starts a fetch unless one is under way, and returns its end. It
// returns nil if it is too soon for another.
func (s *KeySet) refresh(now time.Time) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fetching != nil || !s.limit.AllowN(now, 1) {
		return s.fetching
	}
	s.fetching = make(chan struct{})
	go func() {
		data, err := s.get(s.ctx)
		var set []Key
		if err == nil {
			set, err = ParseKeys(data)
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if err == nil {
			s.latest.Store(&snapshot{set, now})
		} else if s.fault == nil {
			s.log.Warn("keys cannot be fetched; those that are known stay in use for a day", "error", err.Error())
		}
		close(s.fetching)
		s.fetching, s.fault = nil, err
	}()
	return s.fetching
}
