package mcp

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
)

// route hands a request to its server's proxy, or to the decision API.
func (v *Service) route(w http.ResponseWriter, r *http.Request) {
	if v.api != nil && strings.HasPrefix(r.URL.Path, remote.Prefix) {
		v.api.ServeHTTP(w, r)
		return
	}
	path := strings.TrimSuffix(r.URL.Path, "/")
	m := v.mountAt(path)
	name, signsIn := strings.CutPrefix(path, oauth.RemotePath)
	if signsIn {
		m = v.mounted()[name]
	}
	// Some clients choose the 2024-11-05 transport by a URL that ends in /sse.
	if base, found := strings.CutSuffix(path, "/sse"); found && m == nil {
		m = v.mountAt(cmp.Or(base, "/mcp"))
	}
	switch {
	case m == nil || v.removed(m):
		http.Error(w, "No server is here. They are at /mcp/NAME, and a single one is also at /mcp.", http.StatusNotFound)
	case r.Method != http.MethodOptions && !v.host.Admits(auth.Caller(r), m.name): // a browser's preflight names no caller
		http.Error(w, "Gatekeeper: this server is limited to groups that you are not in. An operator can add you to one.", http.StatusForbidden)
	case signsIn:
		v.signIn(w, r, m.name)
	default:
		m.ServeHTTP(w, r)
	}
}

// removed reports whether a reload has just taken a server's entry away, and with it the limit to groups.
func (v *Service) removed(m *mount) bool {
	_, listed := v.host.CurrentConfig().Servers[m.name]
	return !listed && v.target.URL == "" && len(v.target.Command) == 0
}

func (v *Service) mountAt(path string) *mount {
	if path == "/mcp" {
		return v.mounted()[v.single]
	}
	if name, found := strings.CutPrefix(path, "/mcp/"); found {
		return v.mounted()[name]
	}
	return nil
}

// withProbes adds the routes that need no authentication. ctx ends when the drain starts.
func (v *Service) withProbes(ctx context.Context, next http.Handler) http.Handler {
	metrics := v.metrics()
	if v.host.Config().Serve.Metrics.Listen != "" {
		metrics = http.NotFoundHandler()
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/healthz":
			fmt.Fprintln(w, "ok")
		case "/readyz":
			v.ready(ctx, w, r)
		case "/metrics":
			metrics.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (v *Service) ready(serving context.Context, w http.ResponseWriter, r *http.Request) {
	if serving.Err() != nil {
		http.Error(w, "shutting down", http.StatusServiceUnavailable)
	} else if !v.host.StoreWorks(r.Context()) {
		http.Error(w, "the store cannot be written; see the log", http.StatusServiceUnavailable)
	} else if slices.ContainsFunc(slices.Collect(maps.Values(v.mounted())), (*mount).Overloaded) {
		http.Error(w, "too many large requests are in flight", http.StatusServiceUnavailable)
	} else {
		fmt.Fprintln(w, "ok")
	}
}
