package gossip

import (
	"context"
	"slices"
	"sync/atomic"
	"time"
)

// A peer is another member. It stays in the view for as long as memberlist calls
// it alive or it answers.
type peer struct {
	store         *Store
	name, address string
	ctx           context.Context
	cancel        func()
	questions     chan *question

	reach    atomic.Pointer[reach]
	departed atomic.Bool // memberlist has given it up

	said    atomic.Pointer[message] // its latest reply to the follower, without the entries
	copyDue atomic.Bool             // it may have tokens that its journal will not bring us
	hasRead atomic.Uint64           // how much of our journal it has

	// These are under the standing's lock, and count only in the term that they name.
	vouched uint64 // it asks us, and we have all that it allowed before
	source  source
}

// A contact is what came of the latest question to a peer.
type contact int

const (
	untried contact = iota
	heard
	silent
	dead // its host has refused the connection
)

type reach struct {
	contact
	since time.Time // if silent or dead
}

func (p *peer) contact() contact { return p.reach.Load().contact }

func (p *peer) latest() *message { return p.said.Load() }

// counts reports whether nobody may become current without the peer's word. That
// outlasts a brief absence, so a member that is back from one knows all who can
// have served meanwhile.
func (p *peer) counts(now time.Time) bool {
	r := p.reach.Load()
	return r.contact == untried || r.contact == heard || r.contact == silent && now.Sub(r.since) < loneliness
}

// setContact is for the peer's relay alone.
func (p *peer) setContact(to contact, now time.Time) {
	s, was := p.store, p.contact()
	if to != was && (was != dead || to == heard) {
		p.reach.Store(&reach{to, now})
		s.changeView(func(peers []*peer) []*peer { return peers })
		if to == silent && p.ctx.Err() == nil {
			s.remember(p, now)
			s.log.Warn("a peer does not answer, and is passed over", "peer", p.name, "address", p.address)
		}
	}
	if p.departed.Load() && !p.counts(now) {
		s.drop(p)
	}
}

// A view is the peers at one time. It never changes.
type view struct {
	peers []*peer
	heard []*peer // those that are asked
}

func (s *Store) peers() []*peer { return s.view.Load().peers }

func (s *Store) peer(name string) *peer {
	for _, p := range s.peers() {
		if p.name == name {
			return p
		}
	}
	return nil
}

// changeView gives edit a copy of the peers.
func (s *Store) changeView(edit func([]*peer) []*peer) {
	s.viewMu.Lock()
	defer s.viewMu.Unlock()
	v := &view{peers: edit(slices.Clone(s.peers()))}
	v.heard = slices.DeleteFunc(slices.Clone(v.peers), func(p *peer) bool { return p.contact() != heard })
	s.view.Store(v)
}

func (s *Store) admitPeer(name, address string) {
	s.changeView(func(peers []*peer) []*peer {
		if p := s.peer(name); p != nil {
			p.departed.Store(false)
			return peers
		}
		if name == s.name || s.ctx.Err() != nil {
			return peers
		}
		p := &peer{store: s, name: name, address: address, questions: make(chan *question, maxBatch)}
		p.ctx, p.cancel = context.WithCancel(s.ctx)
		p.copyDue.Store(true)
		p.reach.Store(new(reach))
		p.said.Store(new(message))
		s.workers.Go(p.follow)
		s.workers.Go(p.relay)
		s.log.Info("a peer joined", "peer", name, "address", address)
		return append(peers, p)
	})
}

func (s *Store) drop(gone *peer) {
	s.changeView(func(peers []*peer) []*peer {
		if !gone.departed.Load() || !slices.Contains(peers, gone) {
			return peers
		}
		gone.cancel()
		s.log.Info("a peer is gone", "peer", gone.name, "address", gone.address)
		said := gone.latest()
		// If it did not tell us all that it allowed, the others may have read more
		// of its journal.
		if toldAll := said.Listed && said.Timeout != 0 && s.config.Confirm; !toldAll && (!said.Leaving || said.Cursor != said.Length) {
			for _, p := range peers {
				p.copyDue.Store(true)
			}
		}
		return slices.DeleteFunc(peers, func(p *peer) bool { return p == gone })
	})
}
