// Package gossip is a replay store that replicas share with no outside service.
//
// Every replica holds every token. hashicorp/memberlist says who is alive, and
// two kinds of stream run between each pair of members:
//
//   - Each member follows the journal of tokens that the other has accepted. On
//     first contact, and after falling behind, it copies the other's whole table.
//   - Before a member accepts a token it asks the token's owner, which is the
//     first in the token's ranking of the members. That settles a race.
//
// Members learn of a join or a leave at different moments, so for a while they
// disagree on owners. A member that is joining, leaving or out of touch
// therefore records a claim but does not call its answer final, and the asker
// goes on down the ranking. Whoever has not heard of that member starts further
// down, and so both end at the same one.
package gossip

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/replay"
	"github.com/countersign/countersign/internal/secret"
)

// A Store is one member.
type Store struct {
	config  config.Gossip
	skew    time.Duration
	log     *slog.Logger
	metrics metrics

	name    string
	table   *replay.Table
	journal journal
	hashers hashers
	keys    keys

	list    *memberlist.Memberlist
	viewMu  sync.Mutex // held to change view
	view    atomic.Pointer[[]*peer]
	copying chan struct{} // held while a table is copied, one at a time

	joined   atomic.Bool // it has the cluster's table, or has found no cluster
	searched atomic.Bool // the latest search for peers was conclusive
	leaving  atomic.Bool
	pulse    atomic.Int64 // when this process was last seen running, by sinceStart
	started  time.Time

	ctx     context.Context // ends all goroutines
	stop    func()
	workers sync.WaitGroup
}

// Open starts a member. It joins its peers in the background.
func Open(c config.Gossip, o replay.Options, secrets secret.Set, log *slog.Logger, r prometheus.Registerer) (*Store, error) {
	s := &Store{
		config: c, skew: o.ClockSkew, log: log, name: newName(), started: time.Now(),
		table: replay.NewTable(o, time.Now(), log), copying: make(chan struct{}, 1),
	}
	s.view.Store(new([]*peer))
	s.keys.set(secrets)
	s.metrics = s.register(r)
	s.table.Register(r)

	ctx, cancel := context.WithCancel(context.Background())
	stopSweeping := s.table.SweepRegularly()
	s.ctx, s.stop = ctx, func() {
		s.viewMu.Lock() // so that no peer starts a worker from here on
		cancel()
		s.viewMu.Unlock()
		stopSweeping()
		s.workers.Wait()
	}
	if err := s.listen(); err != nil {
		s.stop()
		return nil, err
	}
	s.workers.Go(s.seek)
	s.workers.Go(s.watchSelf)
	return s, nil
}

// SetSecrets rotates the server secret. Peers must have one in common with it.
func (s *Store) SetSecrets(secrets secret.Set) { s.keys.set(secrets) }

var errJoining = errors.New("the replay store has not yet heard what its peers have accepted")

// Claim implements [replay.Store].
func (s *Store) Claim(ctx context.Context, t replay.Token) error {
	now := time.Now()
	if err := t.CheckTime(now, s.skew); err != nil {
		return err
	}
	if !s.joined.Load() {
		return errJoining
	}
	hashers := s.hashers.all()
	for i := range hashers[1:] {
		if err := s.table.Check(hashers[1+i].Entry(t, now), now.UnixMilli()); err != nil {
			return err
		}
	}
	e := hashers[0].Entry(t, now)
	e.Claim = rand.Uint64() //nolint:gosec // never shown to a caller

	var err error
	if s.config.Confirm {
		err = s.confirm(ctx, e, now.UnixMilli())
	} else {
		err = s.table.Claim(e, now.UnixMilli())
	}
	if err == nil {
		s.journal.append(e)
	}
	return err
}

// confirm claims an entry from each member in its ranking, until one gives a
// final answer.
func (s *Store) confirm(ctx context.Context, e replay.Entry, now int64) error {
	if err := s.table.Check(e, now); err != nil {
		return err
	}
	for p := range s.ranking(e.Key) {
		var a answer
		if p == nil {
			a = answer{s.table.Decide(e, now), s.settled()}
		} else if a = p.ask(ctx, e); errors.Is(a.err, errSilent) {
			s.metrics.fallbacks.Inc()
			continue
		}
		if a.err != nil {
			return a.err
		}
		if a.final {
			break
		}
	}
	return s.table.Add(e, now)
}

// Ready implements [replay.Store].
func (s *Store) Ready() error {
	if !s.joined.Load() {
		return errJoining
	}
	return s.table.Ready(time.Now())
}

// Close hands over and leaves. Claims must have ended.
func (s *Store) Close() error {
	s.leaving.Store(true)
	if len(s.peers()) > 0 {
		// Tokens that this member decided alone are in their askers' journals.
		time.Sleep(s.handover())
	}
	for deadline := time.Now().Add(5 * time.Second); !s.flushed() && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	err := s.list.Leave(2 * time.Second)
	defer s.stop()
	return errors.Join(err, s.list.Shutdown())
}

// flushed reports whether every peer has read the whole journal.
func (s *Store) flushed() bool {
	for _, p := range s.peers() {
		if p.hasRead.Load() < s.journal.length() {
			return false
		}
	}
	return true
}
