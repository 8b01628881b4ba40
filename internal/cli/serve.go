package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/door/api"
	"github.com/gatekeeper/gatekeeper/internal/door/mcp"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const defaultListen = "127.0.0.1:8750"

func (a *app) serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve [flags] [-- COMMAND... | --url URL]",
		Short: "Stand between agents on HTTP and MCP servers",
		Long: "Serves the given server at /mcp, or else each server of the config at /mcp/NAME. Both streamable\n" +
			"HTTP and the 2024-11-05 SSE transport work there. The decision API, for plain functions and\n" +
			"for hooks on other machines, is at /v1/ and needs no server. /healthz and /readyz are for probes.",
		Example: "  gatekeeper serve --mode approved -- npx -y @modelcontextprotocol/server-filesystem .\n" +
			"  gatekeeper serve --config team.yaml --listen 127.0.0.1:9000",
		DisableFlagsInUseLine: true,
	}
	flags, target := addPolicyFlags(cmd), addServerFlags(cmd)
	addSandboxFlag(cmd, flags, "each server on stdio")
	listen := cmd.Flags().String("listen", "", "the `ADDRESS` to listen on, or just a port (default: "+defaultListen+")")
	allowRemote := cmd.Flags().Bool("allow-unauthenticated-remote", false, "listen beyond loopback although callers need not authenticate")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := cmp.Or(target.take(cmd, args), checkSandboxed(flags, target.URL)); err != nil {
			return err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		h, err := a.openHost(ctx, flags, recorder.OwnerProxy)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, h.Close()) }()
		address, err := listenAddress(cmp.Or(*listen, h.Config().Serve.Listen, defaultListen))
		if err != nil {
			return err
		}
		service, err := mcp.Listen(ctx, h, mcp.ServiceOptions{Target: target.Target, Address: address, AllowRemote: *allowRemote, Stderr: a.stderr, API: api.New(h)})
		if err != nil {
			return err
		}
		a.warnOfFlags(h, flags, "")
		err = service.Serve(ctx)
		impatient, stop := interruptible(cmd) // a second signal cuts the drain short
		defer stop()
		service.Drain(impatient)
		return err
	}
	return cmd
}

// listenAddress reads HOST:PORT. Without a host it means loopback, not every interface.
func listenAddress(text string) (*net.TCPAddr, error) {
	if _, err := strconv.Atoi(strings.TrimPrefix(text, ":")); err == nil {
		text = "127.0.0.1:" + strings.TrimPrefix(text, ":")
	}
	address, err := net.ResolveTCPAddr("tcp", text)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %q: %w; give it as HOST:PORT", text, err)
	}
	return address, nil
}
