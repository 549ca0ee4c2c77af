package redis

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/valkey-io/valkey-go"
	"golang.org/x/time/rate"

	"github.com/countersign/countersign/internal/replay"
)

const (
	// maxReleases bounds those that wait. Later ones are dropped: in an outage it
	// is the first claims that Redis may have run.
	maxReleases  = 1 << 14
	releaseBatch = 256
	releaseRetry = 250 * time.Millisecond
	// releaseFor keeps releases that Redis will never run from filling the queue.
	releaseFor = 10 * time.Minute
)

// It is sent whole, since a server that is paused could not ask for it.
var releaseScript = valkey.NewLuaScriptNoSha(`return redis.call("GET", KEYS[1]) == ARGV[1] and redis.call("DEL", KEYS[1]) or 0`)

type release struct {
	key, claim string
	// settled is past the claim's deadline. Until then a claim that has left no
	// entry may still be on its way, over another connection.
	settled time.Time
}

type releases struct {
	due chan release
	// open counts those that are due, under way or waiting for another try. So a
	// send to due never blocks.
	open   atomic.Int64
	warned rate.Sometimes
}

// Release implements [replay.Store].
func (s *Store) Release(t replay.Token) {
	if t.Claim <= 1 { // no claim, or what every entry of the first release holds
		return
	}
	if s.releases.open.Add(1) > maxReleases {
		s.releases.open.Add(-1)
		return
	}
	b, now := s.bucketOf(t), time.Now()
	s.releases.due <- release{b.key(b.salt.Load().Entry(t, now).Key), number(int64(t.Claim)), now.Add(s.timeout)}
}

// keepReleasing ends with ctx, once it has sent what is due or has failed to.
func (s *Store) keepReleasing(ctx context.Context) {
	for {
		var batch []release
		select {
		case r := <-s.releases.due:
			batch = append(batch, r)
		case <-ctx.Done():
		}
		for len(batch) < releaseBatch && len(s.releases.due) > 0 {
			batch = append(batch, <-s.releases.due)
		}
		if len(batch) == 0 || !s.release(batch) && ctx.Err() != nil {
			return
		}
	}
}

// release sends a batch, puts off those that need another try, and reports
// whether Redis ran them all.
func (s *Store) release(batch []release) bool {
	ctx, cancel := context.WithTimeout(context.Background(), s.timeout)
	defer cancel()
	sent, ran := time.Now(), true
	calls := make([]valkey.LuaExec, len(batch))
	for i, r := range batch {
		calls[i] = valkey.LuaExec{Keys: []string{r.key}, Args: []string{r.claim}}
	}
	client, err := s.conn.Client()
	if err != nil { // no claim has been sent
		s.releases.open.Add(-int64(len(batch)))
		return false
	}
	for i, result := range releaseScript.ExecMulti(ctx, client, calls...) {
		r, wait := batch[i], releaseRetry
		deleted, err := result.AsBool()
		if err == nil {
			wait = time.Until(r.settled)
		} else {
			ran = false
			s.releases.warned.Do(func() {
				s.log.Warn("cannot take back the claims of refused requests yet, so their retries may be refused as replays", "error", err.Error())
			})
		}
		if deleted || err == nil && sent.After(r.settled) || sent.Sub(r.settled) > releaseFor {
			s.releases.open.Add(-1)
		} else {
			time.AfterFunc(wait, func() { s.releases.due <- r })
		}
	}
	return ran
}
