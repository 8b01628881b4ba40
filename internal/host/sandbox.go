package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Sandboxing says how a process confines what it starts.
type Sandboxing struct {
	// All is set to confine the agent or every server, and not only the servers that the config marks.
	All bool
	// Env names secret variables that a server is to get.
	Env []string
	// Serve answers on a sandbox's ways out until ctx ends.
	Serve func(ctx context.Context, s *Sandbox)
}

// A Sandbox is one confined command. Its life is [Host.Confine], the command's
// start, [Sandbox.Enter], the command's end, and [Sandbox.Close].
type Sandbox struct {
	*sandbox.Box
	Host   *Host
	Server string // empty for an agent, or its tests
	// Run is set by Enter.
	Run *enforce.Run

	cmd     *exec.Cmd
	stop    func()
	serving sync.WaitGroup
	breach  error // why the command was killed
}

// ErrInside is the answer to any other command in a sandbox.
var ErrInside = errors.New("this is a sandbox, where Gatekeeper takes only the calls of hooks and of `gatekeeper run`; use this command outside it")

// OpenInside returns a host for a process in a sandbox. It has a config, and no store or gate.
func OpenInside(o Options) *Host {
	cfg, err := config.Load(o.ConfigPath)
	if err != nil {
		o.Log.Warn().Msgf("going on under the sandbox's policy, without this config: %v", err)
		cfg = &config.File{}
	}
	h := &Host{Options: o, config: cfg}
	h.current.Store(cfg)
	return h
}

// Confine rewrites a command to start in a sandbox. If it is a server, env names the variables that it was given on purpose.
func (h *Host) Confine(cfg *config.File, cmd *exec.Cmd, server string, env []string) (*Sandbox, error) {
	b, err := h.bounds(cfg, cmd, server)
	if err != nil {
		return nil, err
	}
	b.Env = append(b.Env, env...)
	if server == "" && cfg.Path() != "" { // for the servers that it defines
		cmd.Env = append(cmd.Env, "GATEKEEPER_CONFIG="+cfg.Path())
	}
	box, err := sandbox.Prepare(b, cmd)
	if err != nil {
		return nil, err
	}
	if server == "" {
		if err := box.SkipHidden(); err != nil {
			h.Log.Warn().Msgf("`git commit -a` will fail on any hidden file that git tracks: %v", err)
		}
	}
	return &Sandbox{Box: box, Host: h, Server: server, cmd: cmd, stop: func() {}}, nil
}

func (h *Host) bounds(cfg *config.File, cmd *exec.Cmd, server string) (b sandbox.Bounds, err error) {
	project, err := filepath.Abs(cmp.Or(cfg.Resolve(cfg.Workspace), cmd.Dir))
	if err == nil {
		project, err = filepath.EvalSymlinks(project)
	}
	if err != nil {
		return b, err
	}
	b = cfg.Bounds(server, project)
	home, _ := os.UserHomeDir() // without one, only the root is too wide
	home, _ = filepath.EvalSymlinks(home)
	switch wide := project == "/" || sandbox.Within(home, project); {
	case !wide:
		b.Project = project
	case server == "":
		return b, fmt.Errorf("%s holds your home, whose start-up files would be open to the agent; start in a project's folder, or give --workspace", project)
	}
	if server == "" {
		b.Add(agent.Needs(cmd.Args, project))
	}
	if b.Hidden, b.Repositories, err = enforce.Survey(b.Project); err != nil {
		return b, err
	}
	b.Own = []string{h.store.Home()}
	for _, scope := range cfg.Scopes() {
		p, err := h.Policy(cfg, scope)
		if err != nil {
			return b, err
		}
		protect(&b, append(p.Protect, clientSettings(project)...))
	}
	for _, path := range b.Own {
		if _, missing := os.Stat(path); missing != nil { // a key is made on first use, and only what exists is hidden
			_, _, err = h.store.Keys().Signing()
			break
		}
	}
	return b, err
}

// protect adds what self-protection covers. An agent's folder in the project counts whole, with its commands and skills.
func protect(b *sandbox.Bounds, paths []string) {
	for _, path := range paths {
		if secret, found := strings.CutPrefix(path, "secret:"); found {
			b.Own = append(b.Own, secret)
			continue
		}
		b.ReadOnly = append(b.ReadOnly, path)
		dir, shared := filepath.Dir(path), filepath.Join(b.Project, ".github")
		if filepath.Dir(dir) == shared || filepath.Dir(dir) == b.Project && filepath.Base(dir)[0] == '.' && dir != shared {
			b.ReadOnly = append(b.ReadOnly, dir)
		}
	}
}

// Enter waits until the bounds hold, records them in a run, and only then lets the command go on.
func (s *Sandbox) Enter(ctx context.Context, run string) error {
	if err := s.Connect(s.cmd.Process.Pid); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx)) // a command that is told to end still has calls to make
	s.stop = cancel
	joined, release, err := s.Host.Join(ctx, run, "", s.Server)
	if err != nil {
		return err
	}
	s.Run, s.stop = joined, func() { cancel(); s.serving.Wait(); release() }
	if err := s.record(); err != nil {
		return err
	}
	if s.Server == "" {
		s.Host.box.Store(s.Box)
	}
	s.serving.Go(func() { s.Host.Sandboxing.Serve(ctx, s) })
	s.serving.Go(func() {
		if s.breach = s.Watch(ctx); s.breach != nil {
			_ = s.cmd.Process.Kill() // and with it all that is inside
			_ = s.notice("sandbox-ended", s.breach.Error())
		}
	})
	return s.Release()
}

func (s *Sandbox) record() error {
	b, sockets := s.InForce()
	text, err := json.Marshal(struct {
		Version int    `json:"version"`
		Server  string `json:"server,omitzero"`
		Sockets string `json:"sockets"`
		sandbox.Bounds
	}{1, s.Server, sockets, b}, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	return s.notice(state.SandboxNotice, string(text))
}

func (s *Sandbox) notice(kind, message string) error {
	return s.Run.Record(&recorder.Record{Notice: &recorder.Notice{Kind: kind, Message: plain.Valid(message)}})
}

// Close tidies up after the command has ended. An error may say that the bounds did not hold to the end.
func (s *Sandbox) Close() error {
	s.stop()
	closing := s.Box.Close()
	return cmp.Or(closing, s.breach)
}
