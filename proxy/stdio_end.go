package proxy

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gatekeeper/gatekeeper/proxy/internal/pipe"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// lastAnswers is how long the server has for its open requests once the input has ended.
const lastAnswers = 5 * time.Second

const stopping = "the proxy is shutting down"

// An ending is why a stdio connection is over.
type ending int

const (
	serverLost ending = iota
	inputEnded
	toldToStop // by the context, or by a client that has gone
)

// wait returns when the connection is over. Meanwhile it reports a client that stops reading.
func (s *stdio) wait(ctx context.Context) ending {
	r := s.relay
	check := time.NewTicker(min(lastAnswers, r.tuning.clientStall))
	defer check.Stop()
	warned := false
	for {
		select {
		case <-r.ctx.Done():
			return serverLost
		case <-s.ended:
			return inputEnded
		case <-s.gone:
			return toldToStop
		case <-ctx.Done():
			return toldToStop
		case <-check.C:
		}
		stalled := s.output.blocked() > r.tuning.clientStall
		if stalled && !warned {
			r.Log.Warn().Msg("the client has stopped reading; the server is held back until it goes on")
		}
		warned = stalled
		// A blocked write keeps the reader from reaching the end of the input.
		stuck := stalled || s.process != nil && s.process.input.blocked() > lastAnswers
		if stuck && s.file != nil && pipe.HungUp(s.file) {
			return toldToStop
		}
	}
}

// finish shuts down after the end of the input, once the server has had its time to answer.
func (s *stdio) finish(ctx context.Context) error {
	r := s.relay
	exited := false
	if r.ctx.Err() == nil {
		exited = s.drain(ctx)
	}
	r.mu.Lock()
	lost := r.closed != nil
	r.mu.Unlock()
	switch {
	case lost:
		return s.lost(ctx)
	case exited:
		return s.endedFirst()
	case ctx.Err() != nil:
		s.stop(ctx, stopping)
	default:
		s.stop(ctx, fmt.Sprintf("the client's input ended, and the server gave no answer within %v", lastAnswers))
	}
	return nil
}

// stop ends a server that is still there. Requests that it leaves open fail with why.
func (s *stdio) stop(ctx context.Context, why string) {
	s.dismiss()
	grace := time.Second
	if ctx.Err() != nil {
		grace = 50 * time.Millisecond // the signal was meant for the server too
	}
	s.relay.link.close(grace)
	s.shutDown(why, recorder.StatusUnknown)
}

// drain passes on the end of the input, and lets the server answer what is open.
// It reports whether a server process has ended instead.
func (s *stdio) drain(ctx context.Context) (ended bool) {
	var exited <-chan struct{}
	if s.process != nil {
		s.process.closing.Store(true)
		s.process.child.CloseInput()
		exited = s.process.read
	}
	waitFor(ctx, lastAnswers, func() bool {
		select {
		case <-exited:
			ended = s.relay.busy()
			return true
		default:
			return !s.relay.busy()
		}
	})
	return ended
}

// endedFirst shuts down after a server that took the end of its input for a reason to answer no more.
func (s *stdio) endedFirst() error {
	s.process.close(time.Second)
	if failure := s.process.failure(); failure != "" {
		s.shutDown(failure, recorder.StatusCrashed)
		return errors.New(failure)
	}
	s.shutDown("the server has exited without an answer", recorder.StatusUnknown)
	return nil
}

// lost stays a moment after the server has gone, so that the client's next
// request is answered with the reason rather than with a closed pipe.
func (s *stdio) lost(ctx context.Context) error {
	r := s.relay
	select {
	case <-s.heard:
	case <-s.ended:
	case <-ctx.Done():
	case <-time.After(lastAnswers):
	}
	select {
	case <-s.ended:
	case <-ctx.Done():
	case <-time.After(time.Second / 2):
	}
	r.link.close(0)
	s.shutDown(r.closed.text, recorder.StatusCrashed)
	return errors.New(r.closed.text)
}

// shutDown ends what is still open, once the link has been closed.
func (s *stdio) shutDown(why string, status recorder.Status) {
	r := s.relay
	go r.close(unavailable(why), status) // it blocks if the client does not read
	select {
	case <-r.ctx.Done():
	case <-time.After(2 * time.Second):
	}
	r.settle()
	waitFor(context.Background(), time.Second, func() bool { return !r.busy() && s.output.blocked() == 0 })
}
