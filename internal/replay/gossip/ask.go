package gossip

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/countersign/countersign/internal/replay"
)

var errSilent = errors.New("the peer did not answer in time")

// A question asks a peer to record or release an entry or, with none, only to answer.
type question struct {
	ctx    context.Context
	peer   *peer
	entry  *replay.Entry
	answer chan answer // nil for a release
}

type answer struct {
	err   error
	final bool // all members ask this peer
}

func (p *peer) ask(ctx context.Context, e *replay.Entry) *question {
	q := &question{ctx, p, e, make(chan answer, 1)}
	select {
	case p.questions <- q:
	case <-p.ctx.Done():
	case <-ctx.Done():
	}
	return q
}

// release goes the way of the questions, so that it neither overtakes its claim nor
// is overtaken by a retry. With no room there, it is left to the journal.
func (p *peer) release(e *replay.Entry) {
	select {
	case p.questions <- &question{entry: e}:
	default:
	}
}

func (q *question) reply(a answer) {
	if q.answer != nil {
		q.answer <- a
	}
}

// await has no timer, since only the relay may say that a peer is silent.
func (q *question) await() answer {
	select {
	case a := <-q.answer:
		return a
	case <-q.peer.ctx.Done():
		return answer{err: errSilent}
	case <-q.ctx.Done():
		return answer{err: q.ctx.Err()}
	}
}

// relay sends questions to a peer. One batch is under way at a time, and those
// that arrive meanwhile form the next, so batching adds no wait of its own.
//
// With nothing to ask it sends an empty batch now and then. That keeps the
// stream open, and finds out when a peer falls silent or is back.
func (p *peer) relay() {
	l := line{peer: p}
	defer l.hangUp()
	idle := time.NewTicker(longPoll)
	defer idle.Stop()
	for batch := []*question(nil); ; {
		for len(p.questions) > 0 && len(batch) < maxBatch {
			batch = append(batch, <-p.questions)
		}
		if !l.put(batch) {
			for len(p.questions) > 0 {
				batch = append(batch, <-p.questions)
			}
			for _, q := range batch {
				q.reply(answer{err: errSilent})
			}
		}
		clear(batch)

		select {
		case q := <-p.questions:
			batch = append(batch[:0], q)
		case <-idle.C:
			batch = batch[:0]
		case <-p.ctx.Done():
			return
		}
	}
}

// put gets the answers to a batch, and reports whether they came.
func (l *line) put(batch []*question) bool {
	p, s := l.peer, l.peer.store
	request := &message{Op: opAsk, Hashers: s.table.Hashers(), Entries: make([]entry, 0, len(batch))}
	for _, q := range batch {
		if q.answer == nil {
			request.Released = append(request.Released, entryOf(*q.entry))
		} else if q.entry != nil {
			request.Entries = append(request.Entries, entryOf(*q.entry))
		}
	}
	for term := s.observe().term; ; {
		reply, err := l.call(request, s.config.Timeout)
		if err == nil && len(reply.Verdicts) == len(request.Entries) {
			s.table.Learn(reply.Hashers...)
			p.setContact(heard, time.Time{})
			for _, q := range batch {
				a := answer{final: reply.Final}
				if q.entry != nil && q.answer != nil {
					a.err, reply.Verdicts = reply.Verdicts[0].err(), reply.Verdicts[1:]
				}
				q.reply(a)
			}
			return true
		}
		switch at := s.observe(); {
		case at.term != term && p.ctx.Err() == nil:
			term = at.term // the silence may have been ours, so the peer gets its time again
		case errors.Is(err, syscall.ECONNREFUSED):
			p.setContact(dead, at.now)
			return false
		default:
			p.setContact(silent, at.now)
			return false
		}
	}
}
