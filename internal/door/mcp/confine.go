package mcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/internal/base/supervise"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// confine has a server on stdio start in a sandbox, if one is asked for. Without a run, as
// when callers share the server, each of its processes gets one for its bounds and connections.
func confine(ctx context.Context, h *host.Host, run string, server *proxy.Server) error {
	cfg := h.CurrentConfig()
	entry := cfg.Servers[server.Name]
	switch {
	case server.URL != "" && entry.Sandbox.On():
		return fmt.Errorf("the server %s is on HTTP, so it cannot be put in a sandbox; take that key out", server.Name)
	case server.URL != "" || server.Start != nil || !h.Sandboxing.All && !entry.Sandbox.On():
		return nil
	}
	s, env := *server, slices.Concat(h.Sandboxing.Env, slices.Sorted(maps.Keys(entry.Env)))
	server.Start = func(launch proxy.Launch) (proxy.Process, error) {
		defer launch.Stdin.Close()
		defer launch.Stdout.Close()
		cmd, given := command(s, launch), slices.Clone(env)
		for _, callers := range launch.Env[len(s.Env):] {
			name, _, _ := strings.Cut(callers, "=")
			given = append(given, name)
		}
		box, err := h.Confine(cfg, cmd, s.Name, given)
		if err != nil {
			return nil, err
		}
		child, err := supervise.StartServer(cmd, launch.Input)
		if err != nil {
			return nil, errors.Join(err, box.Close())
		}
		if err := box.Enter(ctx, cmp.Or(run, "sandbox-"+uuid.NewString())); err != nil {
			child.Stop(0)
			return nil, errors.Join(err, box.Close())
		}
		return &confined{child, sync.OnceValue(box.Close)}, nil
	}
	return sandbox.Check()
}

func command(s proxy.Server, launch proxy.Launch) *exec.Cmd {
	cmd := exec.Command(s.Command[0], s.Command[1:]...)
	cmd.Env, cmd.Dir, cmd.WaitDelay = append([]string{}, launch.Env...), s.Dir, time.Second
	cmd.Stdin, cmd.Stdout, cmd.Stderr = launch.Stdin, launch.Stdout, launch.Stderr
	return cmd
}

// A confined is a server in a sandbox of its own.
type confined struct {
	*supervise.Server
	close func() error
}

func (c *confined) Stop(grace time.Duration) {
	c.Server.Stop(grace)
	_ = c.close() // Err has it
}

func (c *confined) Err() error { return cmp.Or(c.close(), c.Server.Err()) }
