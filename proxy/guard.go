package proxy

import (
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/loopback"
)

// guard keeps web pages out, also those that rebind their name to our address.
// It reports whether the request may go on.
func (h *Handler) guard(w http.ResponseWriter, r *http.Request) bool {
	if !h.allowsHost(r) {
		http.Error(w, "Forbidden: this Host is not allowed. To use it, add it to serve.hosts in the config.", http.StatusForbidden)
		return false
	}
	origins := r.Header["Origin"]
	if len(origins) == 0 {
		return true
	}
	listed := slices.ContainsFunc(h.options.Origins, func(o string) bool { return strings.EqualFold(strings.TrimSuffix(o, "/"), origins[0]) })
	if u, err := url.Parse(origins[0]); len(origins) > 1 || !listed && (err != nil || !loopback.Host(u.Hostname())) {
		http.Error(w, "Forbidden: this Origin is not allowed. To use it, add it to serve.origins in the config.", http.StatusForbidden)
		return false
	}
	if !listed {
		return true // a browser still lets only a page of this very origin send JSON
	}
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", origins[0])
	header.Set("Access-Control-Expose-Headers", headerSession+", WWW-Authenticate")
	header.Add("Vary", "Origin")
	if r.Method != http.MethodOptions {
		return true
	}
	header.Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
	header.Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
	w.WriteHeader(http.StatusNoContent)
	return false
}

func (h *Handler) allowsHost(r *http.Request) bool {
	name := hostname(r.Host)
	if loopback.Host(name) || slices.ContainsFunc(h.options.Hosts, func(host string) bool { return strings.EqualFold(hostname(host), name) }) {
		return true
	}
	local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return len(h.options.Hosts) == 0 && (!ok || !local.IP.IsLoopback())
}

func hostname(hostport string) string { return (&url.URL{Host: hostport}).Hostname() }
