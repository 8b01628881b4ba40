package proxy

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"

	"github.com/gatekeeper/gatekeeper/proxy/internal/pipe"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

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
	present, dismiss := context.WithCancel(ctx)
	defer dismiss()
	s.dismiss = dismiss
	go s.relay.announce(s.relay.ctx, p.Gate("").Changed(), s, nil)
	go s.read(&peer{ctx: present, sink: s}, in)

	switch s.wait(ctx) {
	case serverLost:
		err = s.lost(ctx)
	case inputEnded:
		err = s.finish(ctx)
	case toldToStop:
		s.stop(ctx, stopping)
	}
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
	dismiss func() // gives up the requests that are not yet forwarded

	gone  chan struct{} // closed when the output cannot be written
	leave func()        // closes gone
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

func (s *stdio) read(from *peer, in io.Reader) {
	defer close(s.ended)
	defer s.dismiss()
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
