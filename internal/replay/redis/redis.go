// Package redis is a replay store in Redis or Valkey.
//
// Tokens are spread over buckets, each of which lies in one cluster slot and has
// a marker beside its entries. One script checks the marker and sets the entry,
// so no claim can slip in between a loss of data and its discovery.
//
//	PREFIX:1:{BUCKET}        hash: salt, history, horizon, and windows by type
//	PREFIX:1:{BUCKET}:ENTRY  "1", until it expires
//
// The 1 is the format's version. ENTRY is a [replay.Key] in URL-safe base64,
// hashed with the bucket's salt. The salt lives with the entries, so they stay
// valid when the server secret is rotated.
package redis

import (
	"context"
	"crypto/rand"
	_ "embed"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/valkey-io/valkey-go"

	"github.com/countersign/countersign/internal/config"
	"github.com/countersign/countersign/internal/replay"
	"github.com/countersign/countersign/internal/valkeyconn"
)

// bucketCount is part of the stored format.
const bucketCount = 64

//go:embed claim.lua
var claimSource string

// The script's verdicts.
const (
	accepted = 1 + iota
	replayed
	stale
	wrongSalt
)

// A Store is one replica's connection to the shared entries.
type Store struct {
	options replay.Options
	timeout time.Duration
	log     *slog.Logger
	metrics metrics

	conn    *valkeyconn.Conn
	script  *valkey.Lua
	buckets [bucketCount]bucket
	fault   atomic.Pointer[error] // of the latest probe

	cancel func()
	prober sync.WaitGroup
}

type bucket struct {
	marker  string
	salt    atomic.Pointer[replay.Hasher] // as last seen, or to propose
	horizon atomic.Int64
}

// Open returns a store that connects in the background.
func Open(c config.Redis, o replay.Options, log *slog.Logger, r prometheus.Registerer) (*Store, error) {
	conn, err := valkeyconn.New(c)
	if err != nil {
		return nil, err
	}
	s := &Store{options: o, timeout: c.Timeout, log: log, conn: conn, script: valkey.NewLuaScript(claimSource)}
	var salt replay.Hasher
	rand.Read(salt[:])
	for i := range s.buckets {
		s.buckets[i].marker = fmt.Sprintf("%s:1:{%d}", c.Prefix, i)
		s.buckets[i].salt.Store(&salt)
	}
	s.fault.Store(&errUnprobed)
	s.register(r)

	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	s.prober.Go(func() { s.keepProbing(ctx) })
	return s, nil
}

var errUnprobed = errors.New("no connection to Redis has been made")

// Claim implements [replay.Store].
func (s *Store) Claim(ctx context.Context, t replay.Token) error {
	now := time.Now()
	client, err := s.conn.Client()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()

	b := &s.buckets[crc32.ChecksumIEEE([]byte(t.Client+t.ID))%bucketCount]
	for range 2 { // the second time with the salt that the first has shown
		salt := b.salt.Load()
		e := salt.Entry(t, now)
		if e.MaxAge == 0 {
			e.Time, e.MaxAge = 0, s.options.Retention.Milliseconds()
		}
		switch verdict, err := s.read(b, s.script.Exec(ctx, client, []string{b.marker, b.key(e.Key)}, s.arguments(salt, e, now))); {
		case err != nil:
			return fmt.Errorf("claiming in Redis: %w", err)
		case verdict == accepted:
			return nil
		case verdict == replayed:
			return replay.ErrReplay
		case verdict == stale:
			return replay.ErrHorizon
		}
	}
	return errors.New("the data in Redis changed twice during one claim")
}

func (b *bucket) key(k replay.Key) string {
	raw := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), k.Client), k.ID)
	return b.marker + ":" + base64.RawURLEncoding.EncodeToString(raw)
}

func (s *Store) arguments(salt *replay.Hasher, e replay.Entry, now time.Time) []string {
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	return []string{string(salt[:]), number(now.UnixMilli()), number(s.options.ClockSkew.Milliseconds()), e.Type, number(e.Time), number(e.MaxAge)}
}

// read returns the script's verdict, and notes what it says of the bucket.
func (s *Store) read(b *bucket, result valkey.ValkeyResult) (verdict int64, err error) {
	fields, err := result.ToArray()
	if err != nil {
		return 0, err
	}
	if len(fields) != 3 {
		return 0, errors.New("the script's result has the wrong length")
	}
	verdict, verdictErr := fields[0].ToInt64()
	salt, saltErr := fields[1].ToString()
	horizon, horizonErr := fields[2].ToInt64()
	if errors.Join(verdictErr, saltErr, horizonErr) != nil || len(salt) != len(replay.Hasher{}) {
		return 0, fmt.Errorf("%s is not a marker of ours; choose another prefix", b.marker)
	}
	if verdict == wrongSalt {
		b.salt.Store(new(replay.Hasher([]byte(salt))))
	}
	for old := b.horizon.Load(); old < horizon; old = b.horizon.Load() {
		if b.horizon.CompareAndSwap(old, horizon) && old != 0 {
			s.noteLoss()
		}
	}
	return verdict, nil
}

// Ready implements [replay.Store].
func (s *Store) Ready() error {
	if err := *s.fault.Load(); err != nil {
		return err
	}
	var horizon int64
	for i := range s.buckets {
		horizon = max(horizon, s.buckets[i].horizon.Load())
	}
	return replay.ReadyAfter(horizon, time.Now())
}

// Close implements [replay.Store].
func (s *Store) Close() error {
	s.cancel()
	s.prober.Wait()
	s.conn.Close()
	return nil
}

// Release is a placeholder.
func (s *Store) Release(replay.Token) {}
