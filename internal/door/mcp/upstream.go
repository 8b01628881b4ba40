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
		Name: name, Command: command, URL: address, Env: environ(h), Headers: http.Header{},
		Dir: h.CurrentConfig().Resolve(entry.Dir), CAFile: h.CurrentConfig().Resolve(entry.CAFile),
	}
	var errs []error
	expand := func(key string, text config.Template) string {
		value, err := text.Expand()
		if err != nil {
			errs = append(errs, h.CurrentConfig().Source.Errorf("servers."+name+"."+key, "%w", err))
		}
		return value
	}
	if len(command) == 0 && address == "" {
		for _, word := range entry.Command {
			server.Command = append(server.Command, expand("command", word))
		}
		server.URL = expand("url", entry.URL)
		if len(entry.Command) == 0 && entry.URL == "" {
			return server, h.CurrentConfig().Source.Errorf("servers."+name, "the server %s needs a command or a url", name)
		}
	}
	if server.Dir != "" {
		server.Env = append(server.Env, "PWD="+server.Dir)
	}
	for _, key := range slices.Sorted(maps.Keys(entry.Env)) {
		server.Env = append(server.Env, key+"="+expand("env", config.Template(entry.Env[key])))
	}
	for _, key := range slices.Sorted(maps.Keys(entry.Headers)) {
		server.Headers.Set(key, expand("headers", config.Template(entry.Headers[key])))
	}
	errs = append(errs, identify(h, &server, entry))
	return server, errors.Join(errs...)
}

// environ leaves out the secrets of the config, and those that it had at the start.
func environ(h *host.Host) []string {
	atStart := h.Config().Environ()
	return slices.DeleteFunc(h.CurrentConfig().Environ(), func(entry string) bool { return !slices.Contains(atStart, entry) })
}

// signIn returns what signs the requests to a server with its login, if it has or gets one.
func signIn(h *host.Host, server, address string) func(http.RoundTripper) http.RoundTripper {
	target := "URL"
	if configured, err := h.CurrentConfig().Servers[server].URL.Expand(); err == nil && configured == address {
		target = server
	}
	return func(next http.RoundTripper) http.RoundTripper {
		return oauth.NewTransport(next, h.Store(), address, "gatekeeper login "+target)
	}
}

// proxyOptions returns all of a server's options but Run. run is empty if it varies.
func proxyOptions(ctx context.Context, h *host.Host, run string, server proxy.Server, stderr io.Writer) (proxy.Options, error) {
	if err := confine(ctx, h, run, &server); err != nil {
		return proxy.Options{}, err
	}
	gates, err := h.ListGates(ctx, run, server.Name)
	limits := h.Config().Limits
	return proxy.Options{
		Server: server, Gate: gates, Log: h.Log, Stderr: stderr,
		Traceparent: h.Traceparent(), BeforeForward: h.Faults(),
		MaxMessage: int(limits.Message), MaxDepth: limits.Depth,
	}, err
}
