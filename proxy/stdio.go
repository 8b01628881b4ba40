package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/proxy/internal/pipe"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// lastAnswers is how long the server has for its open requests once the input has ended.
const lastAnswers = 5 * time.Second

// ServeStdio relays between a client on in and out, and the server. It returns
// when the input ends, ctx ends or the server is lost, and only the last is an
// error. By then the server's processes have ended, and each call is recorded.
// It closes in if that is an [io.Closer], to stop reading.
func ServeStdio(ctx context.Context, in io.Reader, out io.Writer, o Options) error {
	p, err := newCore(o)
	if err != nil {
		return err
	}
	s := &stdio{output: newTimedWriter(out), gone: make(chan struct{}), heard: make(chan struct{}), ended: make(chan struct{})}
	s.lines, s.leave = wire.NewLineWriter(s.output), sync.OnceFunc(func() { close(s.gone) })
	s.relay = &relay{conversation: p.newConversation(""), home: s}
	if s.file, _ = in.(*os.File); s.file != nil {
		s.pipes.Files = append(s.pipes.Files, s.file)
	}
	if f, ok := out.(*os.File); ok {
		s.pipes.Files = append(s.pipes.Files, f)
	}
	if p.remote != nil {
		s.relay.dial()
		defer p.remote.close()
	} else {
		s.process = s.relay.startProcess(s.file != nil)
	}
	present, left := context.WithCancel(ctx)
	defer left()
	go s.relay.announce(s.relay.ctx, p.Gate("").Changed(), s, nil)
	go s.read(&peer{ctx: present, sink: s}, in, left)

	err = s.wait(ctx, left)
	if closer, ok := in.(io.Closer); ok {
		closer.Close()
	}
	return err
}

// A stdio is the sink of a client on a pair of streams.
type stdio struct {
	relay   *relay
	process *process // nil unless the server is a running process
	file    *os.File // the input, if it is a file
	output  *timedWriter
	lines   *wire.LineWriter
	pipes   pipe.Widener

	gone  chan struct{} // closed when the output cannot be written
	leave func()
	heard chan struct{} // closed once the first message has been handled
	ended chan struct{} // closed at the end of the input
}

func (s *stdio) send(message []byte, _ frame) bool {
	s.pipes.Fit(len(message))
	err := s.lines.WriteLine(message)
	if err != nil {
		s.leave()
	}
	return err == nil
}

func (s *stdio) answer(message []byte, f frame) {
	if message != nil {
		s.send(message, f)
	}
}

func (s *stdio) linger() {}

func (s *stdio) read(from *peer, in io.Reader, left func()) {
	defer close(s.ended)
	defer left()
	r := s.relay
	lines, scanner := wire.NewLineReader(in, r.MaxMessage), r.scanner(true)
	for first := true; from.ctx.Err() == nil; first = false {
		line, err := lines.Next()
		if s.pipes.Fit(len(line)); err != nil {
			excess, ok := errors.AsType[*wire.TooLarge](err)
			if !ok {
				return
			}
			r.refuse(from, excess.Head, &excess.Sketch, tooLarge(excess))
		} else if parcel, why := scanner.unpack(line, nil); why != nil {
			r.refuse(from, line, wire.SketchOf(line), why)
		} else {
			r.accept(from, parcel)
		}
		if first {
			close(s.heard)
		}
	}
}

// wait returns when the connection is over, and everything is shut down.
func (s *stdio) wait(ctx context.Context, left func()) error {
	r := s.relay
	check := time.NewTicker(min(lastAnswers, r.tuning.clientStall))
	defer check.Stop()
	why := "the proxy is shutting down"
	for warned := false; ; {
		select {
		case <-r.ctx.Done():
			return s.lost(ctx)
		case <-s.ended:
			ended := r.ctx.Err() == nil && s.drain(ctx)
			r.mu.Lock()
			lost := r.closed != nil
			r.mu.Unlock()
			if lost {
				return s.lost(ctx)
			} else if ended {
				return s.endedFirst()
			}
			if ctx.Err() == nil {
				why = fmt.Sprintf("the client's input ended, and the server gave no answer within %v", lastAnswers)
			}
		case <-s.gone:
		case <-ctx.Done():
		case <-check.C:
			stalled := s.output.blocked() > r.tuning.clientStall
			if stalled && !warned {
				r.Log.Warn().Msg("the client has stopped reading; the server is held back until it goes on")
			}
			warned = stalled
			// A blocked write keeps the reader from reaching the end of the input.
			stuck := stalled || s.process != nil && s.process.input.blocked() > lastAnswers
			if !stuck || s.file == nil || !pipe.HungUp(s.file) {
				continue
			}
		}
		break
	}
	left()
	grace := time.Second
	if ctx.Err() != nil {
		grace = 50 * time.Millisecond // the signal was meant for the server too
	}
	r.link.close(grace)
	s.shutDown(why, recorder.StatusUnknown)
	return nil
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
