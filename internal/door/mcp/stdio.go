package mcp

import (
	"cmp"
	"context"
	"io"
	"sync"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// StdioOptions describe the one client and the one server of a [Stdio].
type StdioOptions struct {
	Server proxy.Server
	// Session is the agent's id for its session, or empty.
	Session string
	// Args are the arguments that the client started this process with, by which its hooks know the server.
	Args []string
	// Stderr gets what the server logs.
	Stderr io.Writer
}

// A Stdio is a proxy for a client that has started it. It holds one run until the
// host closes, and tells the client's hooks to leave the server's calls to it.
type Stdio struct {
	host    *host.Host
	run     string
	args    []string
	hooked  func() string // the run that a hook has last named for a client whose calls have no id
	options proxy.Options

	mu       sync.Mutex
	held     *heldRun // nil until the store has worked
	withdraw func()   // takes back what the hooks were told
}

// NewStdio chooses the run, and joins it. [Stdio.Serve] must follow.
func NewStdio(ctx context.Context, h *host.Host, o StdioOptions) (*Stdio, error) {
	if name := o.Server.Name; !h.Admits("", name) {
		return nil, h.Config().Source.Errorf("servers."+name+".groups", "the server %s is limited to groups, and only the callers of `gatekeeper serve` have any; use it there", name)
	}
	run := cmp.Or(h.ChooseRun(host.Claim{Session: o.Session}), uuid.NewString())
	if err := recorder.CheckRunID(run); err != nil {
		return nil, err
	}
	options, err := proxyOptions(ctx, h, run, o.Server, o.Stderr)
	if err != nil {
		return nil, err
	}
	s := &Stdio{host: h, run: run, args: o.Args, options: options, withdraw: func() {}}
	s.options.Run, s.hooked = s.open, wrapped.Follow(h.Store().Files(), options.Server.Name)
	_, _ = s.hold() // if the store is down, each call tries again, and is denied with the cause
	return s, nil
}

// Serve relays until the client leaves, the server is lost, or ctx ends.
func (s *Stdio) Serve(ctx context.Context, in io.Reader, out io.Writer) error {
	s.host.WatchPolicy()
	err := proxy.ServeStdio(ctx, in, out, s.options)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.withdraw()
	return err
}

func (s *Stdio) hold() (*heldRun, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held != nil {
		return s.held, nil
	}
	server := s.options.Server.Name
	held, err := holdRun(context.Background(), s.host, s.run, "", server)
	if err != nil {
		return nil, err
	}
	s.held = held
	s.withdraw = wrapped.Announce(s.host.Store().Files(), s.run, server, s.args)
	return held, nil
}

// open returns the run of one call. Its hook names another than the one that is
// held once the client has cleared or resumed its session.
func (s *Stdio) open(c proxy.Client) (*enforce.Run, func(), error) {
	held, err := s.hold()
	if err != nil {
		return nil, nil, err
	}
	session := s.run
	if c.ToolUseID == "" {
		session = cmp.Or(s.hooked(), session)
	}
	if run := s.host.ChooseRun(host.Claim{ToolUseID: c.ToolUseID, Session: session}); run != s.run {
		return s.host.Join(context.Background(), run, "", s.options.Server.Name)
	}
	held.introduce(s.host, c, true)
	return held.run, func() {}, nil
}
