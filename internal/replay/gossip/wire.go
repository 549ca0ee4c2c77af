package gossip

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/countersign/countersign/internal/replay"
)

// protocol names the version of the peer format, and is agreed on by ALPN. A
// later release must go on speaking it, so that replicas can be replaced one
// at a time. New fields may be added: a reader passes over those it lacks.
const protocol = "countersign/1"

const (
	maxBatch = 4096    // entries or horizons in a message
	maxFrame = 2 << 20 // bytes in a message
	// patience is how long a peer may take over one message of a journal or table.
	patience = 10 * time.Second
	// longPoll is how long a stream stays idle.
	longPoll = 250 * time.Millisecond
)

// A message is CBOR, after its length in four bytes. The dialler sends requests,
// and gets one reply to each, or a series for opCopy.
type message struct {
	// In requests. To guards against a new process at a dead member's address.
	Op   op     `cbor:"1,keyasint,omitempty"`
	From string `cbor:"2,keyasint,omitempty"`
	To   string `cbor:"3,keyasint,omitempty"`

	Entries  []entry   `cbor:"4,keyasint,omitempty"`
	Verdicts []verdict `cbor:"5,keyasint,omitempty"` // one for each entry asked about
	Final    bool      `cbor:"6,keyasint,omitempty"` // the verdicts are final, or this ends the series

	// Cursor is how many entries of the journal the reader has, or will have
	// after this reply. Length is how many there are.
	Cursor  uint64          `cbor:"7,keyasint,omitempty"`
	Length  uint64          `cbor:"8,keyasint,omitempty"`
	Listed  bool            `cbor:"9,keyasint,omitempty"`  // the sender asks the reader
	Joined  bool            `cbor:"10,keyasint,omitempty"` // the sender has been current
	Hashers []replay.Hasher `cbor:"11,keyasint,omitempty"`

	Horizons []horizon `cbor:"12,keyasint,omitempty"`
	Past     *past     `cbor:"13,keyasint,omitempty"`

	Leaving bool `cbor:"14,keyasint,omitempty"` // the journal will not grow any more

	// The first release has none of these. Timeout is the sender's, so zero shows one.
	Timeout  time.Duration `cbor:"15,keyasint,omitempty"`
	Vouch    bool          `cbor:"16,keyasint,omitempty"` // the reader is not current, and wants to be vouched for
	Behind   bool          `cbor:"17,keyasint,omitempty"` // the sender is not current
	Members  []string      `cbor:"18,keyasint,omitempty"` // the peers that count with the sender, if asked to vouch
	Released []entry       `cbor:"19,keyasint,omitempty"` // claims whose requests were refused, in a journal or with questions
}

func (m *message) current() bool { return m.Joined && !m.Behind }

// score is a member's weight in a token's ranking, by rendezvous hashing: FNV-1a of
// its name, mixed with the key by the finaliser of SplitMix64.
func score(name string, k replay.Key) uint64 {
	h := fnv.New64a()
	h.Write([]byte(name))
	x := h.Sum64() ^ k.ID
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

type op uint8

const (
	opAsk  op = 1 // decide on these entries
	opRead op = 2 // send the journal from the cursor on
	opCopy op = 3 // send the whole table
	opName op = 4 // say who you are, in From
)

// A verdict is an index into verdicts.
type verdict uint8

var verdicts = []error{errors.New("a peer gave no verdict"), nil, replay.ErrReplay, replay.ErrHorizon, replay.ErrFull}

func verdictOf(err error) verdict {
	return verdict(max(slices.IndexFunc(verdicts, func(v error) bool { return errors.Is(err, v) }), 0))
}

func (v verdict) err() error {
	if int(v) >= len(verdicts) {
		v = 0
	}
	return verdicts[v]
}

type entry struct {
	_            struct{} `cbor:",toarray"`
	Type         string
	Client, ID   uint64
	Time, MaxAge int64
	Claim        uint64
}

func entryOf(e replay.Entry) entry {
	return entry{Type: e.Type, Client: e.Key.Client, ID: e.Key.ID, Time: e.Time, MaxAge: e.MaxAge, Claim: e.Claim}
}

func (e entry) local() replay.Entry {
	return replay.Entry{Type: e.Type, Key: replay.Key{Client: e.Client, ID: e.ID}, Time: e.Time, MaxAge: e.MaxAge, Claim: e.Claim}
}

type horizon struct {
	_            struct{} `cbor:",toarray"`
	Type         string
	Client       uint64
	Time, MaxAge int64
}

type past struct {
	_                       struct{} `cbor:",toarray"`
	Floor, Since, Forgotten int64
}

var decoder, _ = cbor.DecOptions{MaxArrayElements: maxBatch, MaxNestedLevels: 8}.DecMode()

func writeMessage(w io.Writer, m *message) error {
	frame := bytes.NewBuffer(make([]byte, 4, 128+64*len(m.Entries)))
	if err := cbor.MarshalToBuffer(m, frame); err != nil {
		return err
	}
	binary.BigEndian.PutUint32(frame.Bytes(), uint32(frame.Len()-4))
	_, err := w.Write(frame.Bytes())
	return err
}

func readMessage(r io.Reader) (*message, error) {
	var head [4]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(head[:])
	if size > maxFrame {
		return nil, fmt.Errorf("a message of %d bytes is past the limit of %d", size, maxFrame)
	}
	frame := make([]byte, size)
	if _, err := io.ReadFull(r, frame); err != nil {
		return nil, err
	}
	var m message
	return &m, decoder.Unmarshal(frame, &m)
}

// A stream is a connection whose other end has proved that it has the secret.
type stream struct {
	conn    *tls.Conn
	keys    *keys
	opened  *derived // the keys that it was opened under
	release func() bool
}

// handshake opens a stream that lasts until it is closed or ctx ends.
func (k *keys) handshake(ctx context.Context, plain net.Conn, secure func(net.Conn, *tls.Config) *tls.Conn, timeout time.Duration) (*stream, error) {
	opened := k.current()
	conn := secure(plain, opened.tlsConfig())
	s := &stream{conn: conn, keys: k, opened: opened, release: context.AfterFunc(ctx, func() { conn.NetConn().Close() })}
	if err := errors.Join(conn.SetDeadline(time.Now().Add(timeout)), conn.Handshake()); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *stream) send(m *message, timeout time.Duration) error {
	if err := s.conn.SetWriteDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	return writeMessage(s.conn, m)
}

// receive ends a stream when the secrets change. So a retired secret opens nothing,
// and members that could not meet again find that out at once.
func (s *stream) receive(timeout time.Duration) (*message, error) {
	if err := s.conn.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return nil, err
	}
	m, err := readMessage(s.conn)
	if err == nil && s.keys.current() != s.opened {
		return nil, errors.New("the server secret has changed")
	}
	return m, err
}

func (s *stream) close() {
	s.release()
	s.conn.NetConn().Close()
}

// A line is one goroutine's way to a peer. It dials when it has no stream.
type line struct {
	peer   *peer
	stream *stream
}

// call sends a request and returns the first reply. A stream that has been
// closed meanwhile is replaced at once, since every request can be repeated.
func (l *line) call(request *message, timeout time.Duration) (*message, error) {
	request.From, request.To, request.Timeout = l.peer.store.name, l.peer.name, l.peer.store.config.Timeout
	reused := l.stream != nil
	reply, err := l.try(request, timeout)
	if err != nil && reused && !errors.Is(err, os.ErrDeadlineExceeded) {
		return l.try(request, timeout)
	}
	return reply, err
}

func (l *line) try(request *message, timeout time.Duration) (reply *message, err error) {
	if p, keys := l.peer, &l.peer.store.keys; l.stream == nil {
		conn, err := p.store.host.dial(p.ctx, p.address, timeout)
		if err != nil {
			return nil, err
		}
		if l.stream, err = keys.handshake(p.ctx, conn, tls.Client, timeout); err != nil {
			return nil, err
		}
	}
	if err = l.stream.send(request, timeout); err == nil {
		reply, err = l.stream.receive(timeout)
	}
	if err != nil {
		l.hangUp()
	}
	return reply, err
}

func (l *line) hangUp() {
	if l.stream != nil {
		l.stream.close()
		l.stream = nil
	}
}
