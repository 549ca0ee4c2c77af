package gossip

import (
	"context"
	"errors"
	"time"

	"github.com/countersign/countersign/internal/replay"
)

var errSilent = errors.New("the peer did not answer in time")

type question struct {
	entry  replay.Entry
	answer chan answer
}

type answer struct {
	err   error
	final bool
}

// ask claims an entry from a peer.
func (p *peer) ask(ctx context.Context, e replay.Entry) answer {
	if p.silent.Load() {
		return answer{err: errSilent}
	}
	timeout := time.NewTimer(p.store.config.Timeout)
	defer timeout.Stop()
	q, queue := question{e, make(chan answer, 1)}, p.questions
	for {
		select {
		case queue <- q:
			queue = nil
		case a := <-q.answer:
			return a
		case <-timeout.C:
			return answer{err: errSilent}
		case <-p.ctx.Done():
			return answer{err: errSilent}
		case <-ctx.Done():
			return answer{err: ctx.Err()}
		}
	}
}

// relay sends questions to a peer. One batch is under way at a time, and those
// that arrive meanwhile form the next, so batching adds no wait of its own.
//
// With nothing to ask it sends an empty batch now and then. That keeps the
// stream open, and finds out when a silent peer is back.
func (p *peer) relay() {
	l := line{peer: p}
	defer l.hangUp()
	var (
		batch   []question
		request = message{Op: opAsk}
		idle    = time.NewTicker(250 * time.Millisecond)
	)
	defer idle.Stop()
	for {
		for request.Entries = request.Entries[:0]; len(p.questions) > 0 && len(batch) < maxBatch; {
			batch = append(batch, <-p.questions)
		}
		for _, q := range batch {
			request.Entries = append(request.Entries, entryOf(q.entry))
		}
		reply, err := l.call(&request, p.store.config.Timeout)
		silent := err != nil || len(reply.Verdicts) != len(batch)
		p.silent.Store(silent)
		for i, q := range batch {
			if silent {
				q.answer <- answer{err: errSilent}
			} else {
				q.answer <- answer{reply.Verdicts[i].err(), reply.Final}
			}
		}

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
