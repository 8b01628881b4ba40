package mcp

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// A mount is the proxy of one server, at /mcp/NAME.
type mount struct {
	*proxy.Handler
	name  string
	entry config.Server // what it was made from
	env   []string      // what its processes inherit, which shrinks when a reload makes a variable someone's secret
}

// wanted returns the entries of the servers to serve, without what a mount need not restart for.
func (t Target) wanted(cfg *config.File) map[string]config.Server {
	entries := maps.Clone(cfg.Servers)
	maps.DeleteFunc(entries, func(name string, s config.Server) bool {
		return len(s.Command) == 0 && s.URL == "" || t.Name != "" && name != t.Name // the first only sets a policy, for `run --name`
	})
	if t.URL != "" || len(t.Command) > 0 {
		entries = map[string]config.Server{cmp.Or(t.Name, serverName(t.Command, t.URL)): cfg.Servers[t.Name]}
	}
	for name, entry := range entries {
		entry.Policy, entry.Groups = nil, nil
		entries[name] = entry
	}
	return entries
}

// remount makes the mounts those of the current config. A server that is as it was keeps its
// sessions, and so does one whose new entry does not work. It returns the faults of those entries.
func (v *Service) remount(ctx context.Context) (faults []error) {
	v.mounting.Lock()
	defer v.mounting.Unlock()
	if v.draining {
		return nil
	}
	old, next := v.mounted(), map[string]*mount{}
	wanted := v.target.wanted(v.host.CurrentConfig())
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		if m := old[name]; m != nil {
			next[name] = m
			if reflect.DeepEqual(m.entry, wanted[name]) && (m.env == nil || slices.Equal(m.env, environ(v.host))) {
				continue
			}
		}
		if m, err := v.mount(ctx, name, wanted[name]); err != nil {
			faults = append(faults, err)
		} else {
			next[name] = m
		}
	}
	v.mounts.Store(&next)
	for name, m := range old {
		if next[name] != m {
			v.retire(context.WithoutCancel(ctx), m)
		}
	}
	return faults
}

// reload is remount for a service that is running.
func (v *Service) reload(ctx context.Context) {
	old := v.mounted()
	v.heed(v.host.CurrentConfig())
	for _, err := range v.remount(ctx) {
		v.host.Log.Error().Msgf("leaving a server as it was: %v", err)
	}
	if now := v.mounted(); !maps.Equal(old, now) {
		v.host.Log.Info().Strs("servers", slices.Sorted(maps.Keys(now))).Msg("reloaded the servers")
	}
}

// mounted returns the mounts by name. The map never changes.
func (v *Service) mounted() map[string]*mount {
	if mounts := v.mounts.Load(); mounts != nil {
		return *mounts
	}
	return nil
}

func (v *Service) mount(ctx context.Context, name string, entry config.Server) (*mount, error) {
	server, err := expandServer(v.host, name, entry, v.target.Command, v.target.URL)
	if err != nil {
		return nil, err
	}
	options, err := proxyOptions(ctx, v.host, v.host.Run, server, v.stderr)
	if err != nil {
		return nil, fmt.Errorf("server %s: %w", name, err)
	}
	options.Run = func(c proxy.Client) (*enforce.Run, func(), error) { return v.runs.open(name, c) }
	cfg := v.host.Config().Serve
	handler, err := proxy.NewHandler(options, proxy.HTTPOptions{
		Caller: auth.Caller,
		Ended:  func(c proxy.Client) { v.runs.ended(name, c) },
		Hosts:  cfg.Hosts, Origins: cfg.Origins, MaxProcesses: cfg.MaxProcesses, Idle: v.runs.idle,
	})
	if err != nil {
		return nil, fmt.Errorf("server %s: %w", name, err)
	}
	m := &mount{Handler: handler, name: name, entry: entry}
	if server.URL == "" {
		m.env = environ(v.host)
	}
	return m, nil
}

// retire drains a mount in the background, for as long as the config and ctx allow.
func (v *Service) retire(ctx context.Context, m *mount) {
	v.retiring.Go(func() {
		ctx, cancel := context.WithTimeout(ctx, cmp.Or(time.Duration(v.host.Config().Serve.Drain), defaultDrain))
		defer cancel()
		m.Shutdown(ctx)
	})
}

// unmount drains every mount, and returns when all have ended.
func (v *Service) unmount(ctx context.Context) {
	v.mounting.Lock()
	v.draining = true
	for _, m := range v.mounted() {
		v.retire(ctx, m)
	}
	v.mounting.Unlock()
	v.retiring.Wait()
}
