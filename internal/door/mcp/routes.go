package mcp

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// route hands a request to its server's proxy, or to the decision API.
func (v *Service) route(w http.ResponseWriter, r *http.Request) {
	if v.api != nil && strings.HasPrefix(r.URL.Path, remote.Prefix) {
		v.api.ServeHTTP(w, r)
		return
	}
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
func (v *Service) withProbes(ctx context.Context, next http.Handler) http.Handler {
	metrics := v.host.MetricsHandler()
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

func (v *Service) ready(serving context.Context, w http.ResponseWriter, r *http.Request) {
	if serving.Err() != nil {
		http.Error(w, "shutting down", http.StatusServiceUnavailable)
	} else if !v.host.StoreWorks(r.Context()) {
		http.Error(w, "the store cannot be written; see the log", http.StatusServiceUnavailable)
	} else if slices.ContainsFunc(slices.Collect(maps.Values(v.proxies)), (*proxy.Handler).Overloaded) {
		http.Error(w, "too many large requests are in flight", http.StatusServiceUnavailable)
	} else {
		fmt.Fprintln(w, "ok")
	}
}
