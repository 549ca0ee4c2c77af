package gossip

import (
	"bufio"
	"crypto/tls"
	"net"
	"slices"
	"time"

	"github.com/hashicorp/memberlist"
)

// A sharedPort is memberlist's transport, less the connections that begin as
// TLS does. Those are our streams, so one port serves both.
type sharedPort struct {
	*memberlist.NetTransport
	rest chan net.Conn
}

func (p sharedPort) StreamCh() <-chan net.Conn { return p.rest }

const (
	tlsHandshake = 22 // the first byte of a ClientHello; memberlist's is 244
	// maxUnproven bounds the connections that have not yet shown the secret.
	maxUnproven = 256
)

func (s *Store) share(port *memberlist.NetTransport) sharedPort {
	shared := sharedPort{port, make(chan net.Conn)}
	unproven := make(chan struct{}, maxUnproven)
	s.workers.Go(func() {
		for {
			select {
			case conn := <-port.StreamCh():
				select {
				case unproven <- struct{}{}:
					s.workers.Go(func() {
						st := s.admit(conn, shared)
						if <-unproven; st != nil {
							s.serve(st)
						}
					})
				default:
					conn.Close()
				}
			case <-s.ctx.Done():
				return
			}
		}
	})
	return shared
}

// admit returns the stream that a connection turns out to be, if any.
func (s *Store) admit(conn net.Conn, shared sharedPort) *stream {
	const timeout = 3 * time.Second
	peeked := peekedConn{conn, bufio.NewReader(conn)}
	_ = conn.SetDeadline(time.Now().Add(timeout))
	first, err := peeked.reader.Peek(1)
	if err == nil && first[0] == tlsHandshake {
		st, err := s.keys.handshake(s.ctx, tls.Server(peeked, s.keys.tlsConfig()), timeout)
		if err != nil {
			s.log.Debug("refused a gossip stream", "from", conn.RemoteAddr().String(), "error", err.Error())
		}
		return st
	}
	if err == nil {
		select {
		case shared.rest <- peeked:
			return nil
		case <-s.ctx.Done():
		}
	}
	conn.Close()
	return nil
}

type peekedConn struct {
	net.Conn
	reader *bufio.Reader
}

func (c peekedConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

// serve answers a peer's requests until it hangs up or stalls.
func (s *Store) serve(st *stream) {
	defer st.close()
	for {
		request, err := st.receive(time.Minute)
		if err != nil || request.To != s.name {
			return
		}
		switch request.Op {
		case opAsk:
			err = st.send(s.decide(request), patience)
		case opRead:
			err = st.send(s.readJournal(request), patience)
		case opCopy:
			err = s.sendTable(st, request)
		default:
			return
		}
		if err != nil {
			return
		}
	}
}

func (s *Store) decide(request *message) *message {
	reply := &message{Final: s.settled(), Verdicts: make([]verdict, len(request.Entries))}
	now := time.Now().UnixMilli()
	for i, e := range request.Entries {
		reply.Verdicts[i] = verdictOf(s.table.Decide(e.local(), now))
	}
	return reply
}

// state begins a reply that tells a follower where this member stands.
func (s *Store) state(request *message) *message {
	// Listed is read first: if Joined is then false, this member had the
	// follower in its view before it accepted anything.
	listed := s.peer(request.From) != nil
	return &message{Listed: listed, Joined: s.joined.Load(), Leaving: s.leaving.Load(), Hashers: s.hashers.all()}
}

func (s *Store) readJournal(request *message) *message {
	if p := s.peer(request.From); p != nil {
		p.hasRead.Store(request.Cursor)
	}
	s.journal.await(s.ctx, request.Cursor, 250*time.Millisecond)
	reply := s.state(request)
	reply.Entries, reply.Length = s.journal.read(request.Cursor)
	reply.Cursor = request.Cursor + uint64(len(reply.Entries))
	return reply
}

// sendTable sends the entries, then the horizons, and last what holds only
// once the follower has both.
func (s *Store) sendTable(st *stream, request *message) error {
	last := s.state(request)
	from := s.table.Past()
	last.Final, last.Cursor = true, s.journal.length()

	var horizons []horizon
	for part := range s.table.Parts(time.Now().UnixMilli()) {
		for _, h := range part.Horizons {
			horizons = append(horizons, horizon{Type: h.Type, Client: h.Client, Time: h.Time, MaxAge: h.MaxAge})
		}
		for batch := range slices.Chunk(part.Entries, maxBatch) {
			m := &message{Entries: make([]entry, len(batch))}
			for i, e := range batch {
				m.Entries[i] = entryOf(e)
			}
			if err := st.send(m, patience); err != nil {
				return err
			}
		}
	}
	for batch := range slices.Chunk(horizons, maxBatch) {
		if err := st.send(&message{Horizons: batch}, patience); err != nil {
			return err
		}
	}
	last.Past = &past{Floor: from.Floor, Since: from.Since, Forgotten: s.table.Past().Forgotten}
	return st.send(last, patience)
}
