package cli

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/agent/install"
	"github.com/gatekeeper/gatekeeper/internal/door/egress"
	"github.com/gatekeeper/gatekeeper/internal/door/hook"
	"github.com/gatekeeper/gatekeeper/internal/door/mcp"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// addSandboxFlag adds --sandbox for whatever a command starts, and the flag that install writes beside it.
func addSandboxFlag(cmd *cobra.Command, f *policyFlags, what string) {
	cmd.Flags().BoolVar(&f.sandboxing.All, install.SandboxFlag[2:], false, "confine "+what+" to the project and the listed hosts, away from credentials (Linux)")
	cmd.Flags().StringSliceVar(&f.sandboxing.Env, install.SandboxEnvFlag[2:], nil, "")
	cmd.Flags().Lookup(install.SandboxEnvFlag[2:]).Hidden = true
	f.sandboxing.Serve = serveSandbox
}

// serveSandbox is all that anything in a sandbox can ask for: the network and, for an agent, the judging of calls.
func serveSandbox(ctx context.Context, s *host.Sandbox) {
	bounds, _ := s.InForce()
	out, doors := egress.New(s.Run, s.Server, bounds.Hosts, egress.System()), sandbox.Doors{}
	if s.Server == "" {
		doors = mcp.SandboxDoors(s.Host, out.Transport(ctx))
		doors[hook.SandboxDoor] = func(ctx context.Context, conn *sandbox.Conn) { hook.ServeSandbox(ctx, s.Host, conn) }
	}
	var serving sync.WaitGroup
	serving.Go(func() { doors.Serve(ctx, s.Gate) })
	out.Serve(ctx, s.Ways)
	serving.Wait()
}

// checkSandboxed refuses --sandbox for a server that Gatekeeper does not start.
func checkSandboxed(f *policyFlags, url string) error {
	if f.sandboxing.All && url != "" {
		return errors.New("--sandbox confines a server's command, and one on HTTP has none; leave it out")
	}
	return nil
}

// runInside is `run` in a sandbox, whose run, policy and bounds then hold.
func (a *app) runInside(ctx context.Context, flags *policyFlags, target *serverFlags, carried *carriedFlags) error {
	h := host.OpenInside(a.hostOptions(flags, recorder.OwnerProxy))
	server, err := carriedServer(h, target, carried, a.ownEnv)
	if err != nil {
		return err
	}
	if flags.sandboxing.All || h.Config().Servers[server.Name].Sandbox.On() {
		return fmt.Errorf("the server %s asks for a sandbox of its own, and none can be made inside this one; to let it share "+
			"the agent's, take out its --sandbox or `sandbox` key, or else run `gatekeeper serve` outside and list its port in sandbox.hosts", server.Name)
	}
	return mcp.Forward(ctx, server, a.stdin, a.stdout, a.stderr)
}

// checkSandbox is doctor's finding. It is a problem only for a user whose config asks for a sandbox.
func checkSandbox(c *install.Checkup) install.Finding {
	f := install.Finding{Status: "ok", Subject: "sandbox", Message: "bubblewrap works, so --sandbox can be used"}
	if err := sandbox.Check(); err != nil {
		f.Status, f.Message = "note", "--sandbox would refuse: "+err.Error()
		if c.Config != nil && c.Config.MentionsSandbox() {
			f.Status = "problem"
		}
	}
	return f
}
