package cli

import (
	"cmp"
	"errors"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/door/mcp"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run [flags] (-- COMMAND... | --url URL | --name SERVER)",
		Short: "Stand between an agent on stdio and an MCP server",
		Long: "Put `gatekeeper run --` in front of a server's command in your agent's config. Each tool call is\n" +
			"then judged and recorded, and nothing else changes.",
		Example: "  gatekeeper run --mode restricted --allow @read-only -- npx -y @modelcontextprotocol/server-filesystem .\n" +
			"  gatekeeper run --mode approved --url https://example.com/mcp",
		DisableFlagsInUseLine: true,
	}
	flags, target := addPolicyFlags(cmd), addServerFlags(cmd)
	carried := addCarriedFlags(cmd)
	addSandboxFlag(cmd, flags, "the server")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := target.take(cmd, args); err != nil {
			return err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		// A write to a client that has gone must fail rather than kill us, so that the run is sealed.
		broken := make(chan os.Signal, 1)
		signal.Notify(broken, syscall.SIGPIPE)
		defer signal.Stop(broken)

		if sandbox.Inside() {
			return a.runInside(ctx, flags, target, carried)
		}
		h, err := a.openHost(ctx, flags, recorder.OwnerProxy)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, h.Close()) }()
		server, err := carriedServer(h, target, carried, a.ownEnv)
		if err = cmp.Or(err, checkSandboxed(flags, server.URL)); err != nil {
			return err
		}
		door, err := mcp.NewStdio(ctx, h, mcp.StdioOptions{
			Server: server, Session: agent.Session(), Args: os.Args[1:], Stderr: a.stderr,
		})
		if err != nil {
			return err
		}
		a.warnOfFlags(h, flags, server.Name)
		spareProcessors()
		defer runtime.KeepAlive(heapRoom())
		return door.Serve(ctx, a.stdin, a.stdout)
	}
	return cmd
}
