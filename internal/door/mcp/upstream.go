// Package mcp is the door for MCP. It mounts proxies on stdio ([Stdio]) or on HTTP
// ([Service]), and gives them the gates and runs of a host. It decides nothing.
package mcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// A Target names a server: by its entry in the config, its URL or its command.
type Target struct {
	Name, URL string
	Command   []string
}

// Server returns the server that t names. Its entry in the config, if Name has one, fills in the rest.
func (t Target) Server(h *host.Host) (proxy.Server, error) {
	entry, known := h.Config().Servers[t.Name]
	switch {
	case t.URL != "" || len(t.Command) > 0:
	case t.Name == "":
		return proxy.Server{}, errors.New("no server is given; put its command after --, or use --url, or --name for one in the config")
	case !known:
		names := cmp.Or(strings.Join(slices.Sorted(maps.Keys(h.Config().Servers)), ", "), "none")
		return proxy.Server{}, fmt.Errorf("the config has no server %q (it has: %s); put its command after --, or use --url", t.Name, names)
	}
	return expandServer(h, cmp.Or(t.Name, serverName(t.Command, t.URL)), entry, t.Command, t.URL)
}

// expandServer expands a config entry. A command or address that is given replaces the entry's.
func expandServer(h *host.Host, name string, entry config.Server, command []string, address string) (proxy.Server, error) {
	server := proxy.Server{
		Name: name, Command: command, URL: address, Env: h.Config().Environ(), Headers: http.Header{},
		Dir: h.Config().Resolve(entry.Dir), CAFile: h.Config().Resolve(entry.CAFile),
	}
	var errs []error
	expand := func(key string, text config.Template) string {
		value, err := text.Expand()
		if err != nil {
			errs = append(errs, h.Config().Source.Errorf("servers."+name+"."+key, "%w", err))
		}
		return value
	}
	if len(command) == 0 && address == "" {
		for _, word := range entry.Command {
			server.Command = append(server.Command, expand("command", word))
		}
		server.URL = expand("url", entry.URL)
		if len(entry.Command) == 0 && entry.URL == "" {
			return server, h.Config().Source.Errorf("servers."+name, "the server %s needs a command or a url", name)
		}
	}
	if server.Dir != "" {
		server.Env = append(server.Env, "PWD="+server.Dir)
	}
	for _, key := range slices.Sorted(maps.Keys(entry.Env)) {
		server.Env = append(server.Env, key+"="+expand("env", config.Template(entry.Env[key])))
	}
	for key, value := range entry.Headers {
		server.Headers.Set(key, expand("headers", config.Template(value)))
	}
	if server.URL != "" {
		server.Transport = signIn(h, name, server.URL)
	}
	return server, errors.Join(errs...)
}

// servers returns the server that t names or, if it names none, all those of the config.
func (t Target) servers(h *host.Host) (servers []proxy.Server, err error) {
	if t.Name != "" || t.URL != "" || len(t.Command) > 0 {
		server, err := t.Server(h)
		return []proxy.Server{server}, err
	}
	entries := h.Config().Servers
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		entry := entries[name]
		if len(entry.Command) == 0 && entry.URL == "" {
			continue // it only sets a policy, for `run --name`
		}
		server, err := expandServer(h, name, entry, nil, "")
		if err != nil {
			return nil, err
		}
		servers = append(servers, server)
	}
	if len(servers) == 0 {
		return nil, errors.New("there is no server to serve; put its command after --, use --url, or list servers in the config")
	}
	return servers, nil
}

// signIn returns what signs the requests to a server with its login, if it has or gets one.
func signIn(h *host.Host, server, address string) func(http.RoundTripper) http.RoundTripper {
	target := "URL"
	if configured, err := h.Config().Servers[server].URL.Expand(); err == nil && configured == address {
		target = server
	}
	return func(next http.RoundTripper) http.RoundTripper {
		return oauth.NewTransport(next, h.Store(), address, "gatekeeper login "+target)
	}
}

// proxyOptions returns all of a server's options but Run. run is empty if it varies.
func proxyOptions(ctx context.Context, h *host.Host, run string, server proxy.Server, stderr io.Writer) (proxy.Options, error) {
	gates, err := h.ListGates(ctx, run, server.Name)
	limits := h.Config().Limits
	return proxy.Options{
		Server: server, Gate: gates, Log: h.Log, Stderr: stderr,
		Traceparent: h.Traceparent(), BeforeForward: h.Faults(),
		MaxMessage: int(limits.Message), MaxDepth: limits.Depth,
	}, err
}
