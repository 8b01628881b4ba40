package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	defaultListen = "127.0.0.1:8750"
	defaultIdle   = 30 * time.Minute
	defaultDrain  = 20 * time.Second
)

// A service is a running `serve`.
type service struct {
	*host.Host
	stderr   io.Writer
	warn     func()
	runs     *servedRuns
	proxies  map[string]*proxy.Handler // by path
	callerOf func(*http.Request) string
}

func (a *app) serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve [flags] [-- COMMAND... | --url URL]",
		Short: "Stand between agents on HTTP and MCP servers",
		Long: "Serves the given server at /mcp, or else each server of the config at /mcp/NAME. Both streamable\n" +
			"HTTP and the 2024-11-05 SSE transport work there. /healthz and /readyz are for probes.",
		Example: "  gatekeeper serve --mode approved -- npx -y @modelcontextprotocol/server-filesystem .\n" +
			"  gatekeeper serve --config team.yaml --listen 127.0.0.1:9000",
		DisableFlagsInUseLine: true,
	}
	flags, target := addPolicyFlags(cmd), addServerFlags(cmd)
	listen := cmd.Flags().String("listen", "", "the `ADDRESS` to listen on, or just a port (default: "+defaultListen+")")
	allowRemote := cmd.Flags().Bool("allow-unauthenticated-remote", false, "listen beyond loopback although callers need not authenticate")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := target.take(cmd, args); err != nil {
			return err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		s, err := a.openHost(ctx, flags, recorder.OwnerProxy)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.Close()) }()
		address, err := listenAddress(cmp.Or(*listen, s.Config().Serve.Listen, defaultListen))
		if err != nil {
			return err
		}
		v := &service{Host: s, stderr: a.stderr, warn: func() { a.warnOfFlags(s, flags, "") }, proxies: map[string]*proxy.Handler{}, runs: &servedRuns{
			Host: s, idle: cmp.Or(time.Duration(s.Config().Serve.Idle), defaultIdle),
			held: map[holder]map[string]*heldRun{}, unnamed: map[string]string{},
		}}
		if err := v.mountServers(ctx, target); err != nil {
			return err
		}
		return v.serve(ctx, cmd, address, *allowRemote)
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

func (v *service) mountServers(ctx context.Context, target *serverFlags) error {
	var servers []proxy.Server
	if target.given() {
		server, err := chosenServer(v.Host, target)
		if err != nil {
			return err
		}
		servers = append(servers, server)
	} else {
		for _, name := range slices.Sorted(maps.Keys(v.Config().Servers)) {
			// An entry with neither only sets a policy, for `run --name`.
			if entry := v.Config().Servers[name]; len(entry.Command) > 0 || entry.URL != "" {
				server, err := expandServer(v.Host, name, entry, nil, "")
				if err != nil {
					return err
				}
				servers = append(servers, server)
			}
		}
	}
	if len(servers) == 0 {
		return errors.New("there is no server to serve; put its command after --, use --url, or list servers in the config")
	}
	for _, server := range servers {
		handler, err := v.newProxy(ctx, server)
		if err != nil {
			return fmt.Errorf("server %s: %w", server.Name, err)
		}
		if v.proxies["/mcp/"+server.Name] = handler; len(servers) == 1 {
			v.proxies["/mcp"] = handler
		}
	}
	return nil
}

func (v *service) newProxy(ctx context.Context, server proxy.Server) (*proxy.Handler, error) {
	options, err := proxyOptions(ctx, v.Host, v.Run, server, v.stderr)
	if err != nil {
		return nil, err
	}
	options.Run = func(c proxy.Client) (*enforce.Run, func(), error) { return v.runs.open(server.Name, c) }
	cfg := v.Config().Serve
	return proxy.NewHandler(options, proxy.HTTPOptions{
		Caller: func(r *http.Request) string { return v.callerOf(r) },
		Ended:  func(c proxy.Client) { v.runs.ended(server.Name, c) },
		Hosts:  cfg.Hosts, Origins: cfg.Origins, MaxProcesses: cfg.MaxProcesses, Idle: v.runs.idle,
	})
}

// route hands a request to its server's proxy.
func (v *service) route(w http.ResponseWriter, r *http.Request) {
	path := strings.TrimSuffix(r.URL.Path, "/")
	handler := v.proxies[path]
	// Some clients choose the 2024-11-05 transport by a URL that ends in /sse.
	if base, found := strings.CutSuffix(path, "/sse"); found && handler == nil {
		handler = v.proxies[cmp.Or(base, "/mcp")]
	}
	if handler == nil {
		http.Error(w, "No server is here. They are at /mcp/NAME, and a single one is also at /mcp.", http.StatusNotFound)
		return
	}
	handler.ServeHTTP(w, r)
}

// withProbes adds the routes that need no authentication. ctx ends when the drain starts.
func (v *service) withProbes(ctx context.Context, next http.Handler) http.Handler {
	metrics := v.MetricsHandler()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch path := r.URL.Path; {
		case path == "/healthz":
			fmt.Fprintln(w, "ok")
		case path == "/readyz":
			v.ready(ctx, w, r)
		case path == "/metrics" && metrics != nil:
			metrics.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (v *service) ready(serving context.Context, w http.ResponseWriter, r *http.Request) {
	if serving.Err() != nil {
		http.Error(w, "shutting down", http.StatusServiceUnavailable)
	} else if !v.StoreWorks(r.Context()) {
		http.Error(w, "the store cannot be written; see the log", http.StatusServiceUnavailable)
	} else if slices.ContainsFunc(slices.Collect(maps.Values(v.proxies)), (*proxy.Handler).Overloaded) {
		http.Error(w, "too many large requests are in flight", http.StatusServiceUnavailable)
	} else {
		fmt.Fprintln(w, "ok")
	}
}

func (v *service) serve(ctx context.Context, cmd *cobra.Command, address *net.TCPAddr, allowRemote bool) error {
	handler, callerOf, tlsConfig, err := authenticate(v.Host, http.HandlerFunc(v.route), address, allowRemote)
	if err != nil {
		return err
	}
	v.callerOf = callerOf
	v.StoreWorks(ctx) // only a warning, as a database may come up later
	var listener net.Listener
	if listener, err = net.ListenTCP("tcp", address); err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	defer servesHooks(v.Host, listener.Addr())()
	base := url.URL{Scheme: "http", Host: listener.Addr().String()}
	if tlsConfig != nil {
		base.Scheme, listener = "https", tls.NewListener(listener, tlsConfig)
	}
	server := &http.Server{
		Handler: v.withProbes(ctx, handler), TLSConfig: tlsConfig, ErrorLog: log.New(v.Log, "", 0),
		ReadHeaderTimeout: 30 * time.Second, IdleTimeout: 5 * time.Minute, MaxHeaderBytes: 256 << 10,
	}
	v.warn()
	v.WatchPolicy()
	for _, path := range slices.Sorted(maps.Keys(v.proxies)) {
		if path == "/mcp" || v.proxies["/mcp"] == nil {
			v.Log.Info().Msgf("listening on %s", base.JoinPath(path))
		}
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	impatient, stop := interruptible(cmd) // a second signal cuts the drain short
	defer stop()
	v.drain(impatient, server)
	return err
}

func (v *service) drain(ctx context.Context, server *http.Server) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(time.Duration(v.Config().Serve.Drain), defaultDrain))
	defer cancel()
	defer time.AfterFunc(time.Second, func() { v.Log.Info().Msg("waiting for the calls in flight; interrupt again to stop now") }).Stop()
	var drained sync.WaitGroup
	for _, handler := range v.proxies {
		drained.Go(func() { handler.Shutdown(ctx) })
	}
	drained.Wait()
	last, cancel := context.WithTimeout(context.Background(), time.Second) // for the last answers to be sent
	defer cancel()
	if server.Shutdown(last) != nil {
		server.Close()
	}
}
