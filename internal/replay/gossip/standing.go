package gossip

import (
	"context"
	"slices"
	"time"

	"github.com/countersign/countersign/internal/replay"
)

const (
	// loneliness is how long a member looks for peers before it serves alone,
	// and maxLoneliness how long if a name server or a peer gives no answer.
	loneliness    = 3 * time.Second
	maxLoneliness = 20 * time.Second
	// maxPause is the longest that a process can be frozen and still be sure
	// that its peers have not decided without it.
	maxPause = time.Second
)

// handover is how long a claim that began under an older view of the members
// may take to end and to be read from its journal.
func (s *Store) handover() time.Duration { return 2*s.config.Timeout + 200*time.Millisecond }

// settled reports whether this member's answers are final: every peer asks it,
// and it knows what they accepted before they did.
func (s *Store) settled() bool {
	return s.joined.Load() && !s.leaving.Load() && !s.paused() &&
		!slices.ContainsFunc(s.peers(), func(p *peer) bool { return !p.inStep.Load() })
}

func (s *Store) paused() bool { return time.Since(s.started)-time.Duration(s.pulse.Load()) > maxPause }

// watchSelf notices when the member has joined, and when it has been frozen.
func (s *Store) watchSelf() {
	for s.sleep(50 * time.Millisecond) {
		if s.paused() {
			for _, p := range s.peers() {
				p.doubt()
			}
		}
		s.pulse.Store(int64(time.Since(s.started)))

		if s.joined.Load() {
			continue
		}
		if joined, inherited := s.hasJoined(); joined {
			if !inherited {
				s.table.Begin(time.Now()) // a peer that it never met may have served until now
			}
			s.hashers.fallBack(replay.Hasher(s.keys.current().hasher))
			s.joined.Store(true)
			s.log.Info("joined the gossip", "peers", len(s.peers()), "entries", s.table.Len())
		}
	}
}

// hasJoined wants the table of every peer that can be reached, and of at least
// one that was serving. If none was, there is nothing to inherit; but a serving
// peer may be slow to show, so that takes a while to conclude.
func (s *Store) hasJoined() (joined, inherited bool) {
	unreachable := false
	for _, p := range s.peers() {
		switch {
		case p.copied.Load():
			inherited = inherited || p.serving.Load()
		case p.failing.Load():
			unreachable = true
		default:
			return false, false
		}
	}
	waited := time.Since(s.started)
	alone := waited > maxLoneliness || waited > loneliness && s.searched.Load() || len(s.config.Peers)+len(s.peers()) == 0
	return inherited || alone && !unreachable, inherited
}

// sleep returns false once the store has stopped.
func (s *Store) sleep(d time.Duration) bool { return sleep(s.ctx, d) }

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
