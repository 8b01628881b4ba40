package mcp

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/proxy"
)

const defaultDrain = 20 * time.Second

// An API is another door, which shares the address and the callers of a [Service].
type API interface {
	http.Handler
	// Shutdown refuses new requests, and waits for the others until its context ends.
	Shutdown(context.Context)
}

// ServiceOptions say what a [Service] serves, and where.
type ServiceOptions struct {
	// Target may be empty, for every server of the config.
	Target  Target
	Address *net.TCPAddr
	// AllowRemote lets it listen beyond loopback although callers need not authenticate.
	AllowRemote bool
	// Stderr gets what the servers log.
	Stderr io.Writer
	// API gets the routes under /v1/. It may be nil.
	API API
}

// A Service has a proxy for each of its servers, on one HTTP address. Its life is
// [Listen], [Service.Serve] and [Service.Drain].
type Service struct {
	host     *host.Host
	stderr   io.Writer
	api      API
	runs     *servedRuns
	proxies  map[string]*proxy.Handler // by path
	guarded  http.Handler              // the routes that need authentication
	server   *http.Server
	listener net.Listener
	withdraw func() // takes back what hooks were told
}

// Listen mounts the servers and takes the address. It tells hooks to leave the calls of those servers to it.
func Listen(ctx context.Context, h *host.Host, o ServiceOptions) (*Service, error) {
	v := &Service{host: h, stderr: o.Stderr, api: o.API, proxies: map[string]*proxy.Handler{}, runs: &servedRuns{
		host: h, idle: h.Config().Serve.IdleTime(),
		held: map[holder]map[string]*heldRun{}, unnamed: map[string]string{},
	}}
	servers, err := o.Target.servers(h)
	if err != nil {
		return nil, err
	}
	for _, server := range servers {
		if err := v.mount(ctx, server); err != nil {
			return nil, fmt.Errorf("server %s: %w", server.Name, err)
		}
	}
	if len(servers) == 1 {
		v.proxies["/mcp"] = v.proxies["/mcp/"+servers[0].Name]
	}
	v.server = &http.Server{
		ErrorLog:          log.New(h.Log, "", 0),
		ReadHeaderTimeout: 30 * time.Second, IdleTimeout: 5 * time.Minute, MaxHeaderBytes: 256 << 10,
	}
	if v.guarded, v.server.TLSConfig, err = authenticate(h, http.HandlerFunc(v.route), o.Address, o.AllowRemote); err != nil {
		return nil, err
	}
	h.StoreWorks(ctx) // only a warning, as a database may come up later
	if v.listener, err = net.ListenTCP("tcp", o.Address); err != nil {
		return nil, fmt.Errorf("%w; choose another address with --listen", err)
	}
	v.withdraw = wrapped.AnnounceAddress(h.Store().Files(), v.listener.Addr())
	return v, nil
}

// mount puts a proxy for a server at /mcp/NAME.
func (v *Service) mount(ctx context.Context, server proxy.Server) error {
	options, err := proxyOptions(ctx, v.host, v.host.Run, server, v.stderr)
	if err != nil {
		return err
	}
	options.Run = func(c proxy.Client) (*enforce.Run, func(), error) { return v.runs.open(server.Name, c) }
	cfg := v.host.Config().Serve
	v.proxies["/mcp/"+server.Name], err = proxy.NewHandler(options, proxy.HTTPOptions{
		Caller: auth.Caller,
		Ended:  func(c proxy.Client) { v.runs.ended(server.Name, c) },
		Hosts:  cfg.Hosts, Origins: cfg.Origins, MaxProcesses: cfg.MaxProcesses, Idle: v.runs.idle,
	})
	return err
}

// Serve returns when ctx ends or the listener fails. Requests are answered until [Service.Drain] has ended.
func (v *Service) Serve(ctx context.Context) error {
	v.server.Handler = v.withProbes(ctx, v.guarded)
	listener, base := v.listener, url.URL{Scheme: "http", Host: v.listener.Addr().String()}
	if v.server.TLSConfig != nil {
		base.Scheme, listener = "https", tls.NewListener(listener, v.server.TLSConfig)
	}
	v.host.WatchPolicy()
	for _, path := range slices.Sorted(maps.Keys(v.proxies)) {
		if path == "/mcp" || v.proxies["/mcp"] == nil {
			v.host.Log.Info().Msgf("listening on %s", base.JoinPath(path))
		}
	}
	if len(v.proxies) == 0 {
		v.host.Log.Info().Msgf("listening on %s, for the decision API alone: no server is given, and the config has none", base.JoinPath(remote.Prefix))
	}
	failed := make(chan error, 1)
	go func() { failed <- v.server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return nil
	}
}

// Drain waits for the calls in flight, for as long as the config and ctx allow, and then stops listening.
func (v *Service) Drain(ctx context.Context) {
	defer v.withdraw()
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(time.Duration(v.host.Config().Serve.Drain), defaultDrain))
	defer cancel()
	hint := time.AfterFunc(time.Second, func() { v.host.Log.Info().Msg("waiting for the calls in flight; interrupt again to stop now") })
	defer hint.Stop()
	var drained sync.WaitGroup
	for _, handler := range v.proxies {
		drained.Go(func() { handler.Shutdown(ctx) })
	}
	if v.api != nil {
		drained.Go(func() { v.api.Shutdown(ctx) })
	}
	drained.Wait()
	last, cancel := context.WithTimeout(context.Background(), time.Second) // for the last answers to be sent
	defer cancel()
	if v.server.Shutdown(last) != nil {
		v.server.Close()
	}
}
