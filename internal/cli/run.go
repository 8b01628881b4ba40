package cli

import (
	"cmp"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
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

		s, err := a.openHost(ctx, flags, recorder.OwnerProxy)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.Close()) }()
		server, err := carriedServer(s, target, carried, a.ownEnv)
		if err != nil {
			return err
		}
		id := cmp.Or(s.ChooseRun(host.Claim{Session: os.Getenv("CLAUDE_CODE_SESSION_ID")}), uuid.NewString())
		if err := recorder.CheckRunID(id); err != nil {
			return err
		}
		options, err := proxyOptions(ctx, s, id, server, a.stderr)
		if err != nil {
			return err
		}
		// The run is held to the end, and a reload changes its gate in place.
		if gate, err := s.Gate(ctx, id, "", server.Name); err == nil && !s.AwaitsExec() {
			options.Gate = func(string) *enforce.Gate { return gate }
		}
		var withdraw func()
		options.Run, withdraw = besideHooks(ctx, s, id, server.Name)
		defer withdraw()
		a.warnOfFlags(s, flags, server.Name)
		s.WatchPolicy()
		spareProcessors()
		return proxy.ServeStdio(ctx, a.stdin, a.stdout, options)
	}
	return cmd
}
