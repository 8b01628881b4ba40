package proxy

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/proxy/internal/pipe"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// A process is the link to a server on stdio. When the server ends, so does the conversation.
type process struct {
	relay  *relay
	own    []string // its caller's part of the environment
	child  Process
	output *os.File
	input  *timedWriter
	lines  *wire.LineWriter
	pipes  pipe.Widener

	read    chan struct{} // closed when all output has been handled
	broken  chan struct{} // closed when the input cannot be written
	breakIt func()
	closing atomic.Bool
}

// startProcess gives a relay its link. If the server cannot be started, the
// conversation is closed with that as the reason.
func (r *relay) startProcess(blocking bool) *process {
	p := &process{relay: r, read: make(chan struct{}), broken: make(chan struct{})}
	if err := p.start(blocking); err != nil {
		r.link = noLink{}
		r.lose(fmt.Sprintf("the server could not be started: %v", err))
		return nil
	}
	p.lines, p.breakIt = wire.NewLineWriter(p.input), sync.OnceFunc(func() { close(p.broken) })
	r.link = p
	go p.readOutput()
	go p.supervise()
	return p
}

func (p *process) start(blocking bool) error {
	s := p.relay.Server
	if s.Dir != "" { // a failed start would blame the program for this
		if info, err := os.Stat(s.Dir); err != nil || !info.IsDir() {
			return fmt.Errorf("its working directory, %s, is not a folder; check its dir", s.Dir)
		}
	}
	if s.EnvFor != nil {
		own, err := s.EnvFor(p.relay.caller)
		if err != nil {
			return err
		}
		p.own, s.Env = own, slices.Concat(s.Env, own)
	}
	theirIn, ourIn, err := pipe.New(blocking)
	if err != nil {
		return err
	}
	ourOut, theirOut, err := pipe.New(blocking)
	if err != nil {
		theirIn.Close()
		ourIn.Close()
		return err
	}
	if s.Start == nil {
		s.Start = s.startCommand
	}
	if p.child, err = s.Start(Launch{Env: s.Env, Stdin: theirIn, Stdout: theirOut, Input: ourIn, Stderr: p.relay.Stderr}); err != nil {
		ourIn.Close()
		ourOut.Close()
		return err
	}
	p.input, p.output, p.pipes.Files = newTimedWriter(ourIn), ourOut, []*os.File{ourIn, ourOut}
	return nil
}

// noLink is the link to a server that never started.
type noLink struct{}

func (noLink) send(outgoing)       {}
func (noLink) close(time.Duration) {}

func (p *process) send(out outgoing) {
	if p.pipes.Fit(len(out.data)); p.lines.WriteLine(out.data) != nil {
		p.breakIt()
	}
}

func (p *process) readOutput() {
	defer close(p.read)
	r := p.relay
	lines, scanner := wire.NewLineReader(p.output, r.MaxMessage), r.scanner(false)
	lines.Overflow = r.overflow
	for {
		line, err := lines.Next()
		if p.pipes.Fit(len(line)); err == nil {
			if !r.receiveWith(scanner, line, nil, frame{}) { // a banner, or a log line
				fmt.Fprintln(r.Stderr, plain.Clip(string(line[:min(len(line), 16<<10)]), 4096))
			}
			continue
		}
		excess, ok := errors.AsType[*wire.TooLarge](err)
		if !ok {
			return
		}
		if !r.unusable(&excess.Sketch, excess.Error()) {
			r.Log.Warn().Msg("dropped a line from the server: " + excess.Error())
		}
	}
}

// supervise ends the conversation when the server exits, closes a stream or hangs.
func (p *process) supervise() {
	r, stall, reason := p.relay, p.relay.tuning.serverStall, ""
	check := time.NewTicker(stall / 4)
	defer check.Stop()
	for running := true; running; {
		select {
		case <-check.C:
			if running = p.input.blocked() < stall; !running {
				reason = fmt.Sprintf("the server has not read its input for %v, and was ended as hung", stall)
			}
			continue
		case <-p.read:
		case <-p.broken:
		case <-p.child.Exited():
		}
		running = false
	}
	if p.closing.Load() {
		return
	}
	p.stop(time.Second, 10*time.Second)
	r.lose(cmp.Or(reason, p.failure(), "the server has exited"))
}

// failure says how the server failed, or is empty if it exited with status 0. Call it after stop.
func (p *process) failure() string {
	if err := p.child.Err(); err != nil {
		return fmt.Sprintf("the server has exited (%v); its messages on stderr may say why", err)
	}
	return ""
}

func (p *process) close(grace time.Duration) {
	p.closing.Store(true)
	p.stop(grace, time.Second)
}

// stop ends the process, and waits for what it wrote to be delivered. That wait
// is bounded, since the client may not be reading, or a stray may hold the pipe.
func (p *process) stop(grace, delivery time.Duration) {
	p.child.Stop(grace)
	select {
	case <-p.read:
	case <-time.After(delivery):
	}
	p.output.Close()
}

// A timedWriter can tell for how long a write has made no headway.
type timedWriter struct {
	w     io.Writer
	epoch time.Time
	since atomic.Int64 // from epoch; 0 outside a write
}

func newTimedWriter(w io.Writer) *timedWriter { return &timedWriter{w: w, epoch: time.Now()} }

func (t *timedWriter) Write(data []byte) (written int, err error) {
	defer t.since.Store(0)
	for written < len(data) && err == nil {
		t.since.Store(max(1, int64(time.Since(t.epoch))))
		var n int
		n, err = t.w.Write(data[written:min(len(data), written+2<<20)])
		written += n
	}
	return written, err
}

func (t *timedWriter) blocked() time.Duration {
	if since := t.since.Load(); since != 0 {
		return time.Since(t.epoch) - time.Duration(since)
	}
	return 0
}
