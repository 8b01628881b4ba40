package mcp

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
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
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
	host        *host.Host
	stderr      io.Writer
	api         API
	runs        *servedRuns
	target      Target
	single      string       // the server that was the only one at the start, and so is at /mcp too
	guarded     http.Handler // the routes that need authentication
	server      *http.Server
	listener    net.Listener
	withdraw    func() // takes back what hooks were told
	stopMetrics func()

	metricsGuarded atomic.Bool // the config has had a token for them

	mounts   atomic.Pointer[map[string]*mount]
	mounting sync.Mutex // held while they change
	draining bool
	retiring sync.WaitGroup
}

// Listen mounts the servers and takes the address. It tells hooks to leave the calls of those servers to it.
func Listen(ctx context.Context, h *host.Host, o ServiceOptions) (*Service, error) {
	v := &Service{host: h, stderr: o.Stderr, api: o.API, target: o.Target, runs: &servedRuns{
		host: h, idle: h.Config().Serve.IdleTime(),
		held: map[holder]map[string]*heldRun{}, unnamed: map[string]string{},
	}}
	var err error
	if o.Target.Name != "" { // one that the config lacks stops the start
		if _, err = o.Target.Server(h); err != nil {
			return nil, err
		}
	}
	if faults := v.remount(ctx); faults != nil {
		return nil, faults[0]
	}
	if names := slices.Collect(maps.Keys(v.mounted())); len(names) == 1 {
		v.single = names[0]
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
	v.heed(h.Config())
	if v.stopMetrics, err = v.serveMetrics(); err != nil {
		return nil, errors.Join(err, v.listener.Close())
	}
	v.withdraw = wrapped.AnnounceAddress(h.Store().Files(), v.listener.Addr())
	return v, nil
}

// heed takes note of a config, at the start and after each reload.
func (v *Service) heed(cfg *config.File) {
	for _, warning := range cfg.Warnings() {
		v.host.Log.Warn().Msg(warning)
	}
	if len(cfg.Serve.Metrics.Token) > 0 {
		v.metricsGuarded.Store(true)
	}
}

// Serve returns when ctx ends or the listener fails. Requests are answered until [Service.Drain] has ended.
func (v *Service) Serve(ctx context.Context) error {
	v.server.Handler = v.withProbes(ctx, v.guarded)
	listener, base := v.listener, url.URL{Scheme: "http", Host: v.listener.Addr().String()}
	if v.server.TLSConfig != nil {
		base.Scheme, listener = "https", tls.NewListener(listener, v.server.TLSConfig)
	}
	v.host.WatchPolicy(func() { v.reload(ctx) })
	for _, name := range slices.Sorted(maps.Keys(v.mounted())) {
		if name == v.single {
			name = ""
		}
		v.host.Log.Info().Msgf("listening on %s", base.JoinPath("mcp", name))
	}
	if len(v.mounted()) == 0 {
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
	defer v.stopMetrics()
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(time.Duration(v.host.Config().Serve.Drain), defaultDrain))
	defer cancel()
	hint := time.AfterFunc(time.Second, func() { v.host.Log.Info().Msg("waiting for the calls in flight; interrupt again to stop now") })
	defer hint.Stop()
	var drained sync.WaitGroup
	drained.Go(func() { v.unmount(ctx) })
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
