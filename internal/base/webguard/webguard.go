// Package webguard keeps web pages away from an HTTP service.
package webguard

import (
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/loopback"
)

// A Guard says by what names a service may be addressed, and from what pages, besides those on loopback.
type Guard struct {
	// With no Hosts, a request that did not arrive on loopback may use any.
	Hosts, Origins []string
	// Methods are those that a listed page may use, and Expose the headers that it may read.
	Methods, Expose string
}

// Admits keeps web pages out, also those that rebind their name to our address.
// It reports whether the request may go on.
func (g Guard) Admits(w http.ResponseWriter, r *http.Request) bool {
	if !g.allowsHost(r) {
		http.Error(w, "Forbidden: this Host is not allowed. To use it, add it to serve.hosts in the config.", http.StatusForbidden)
		return false
	}
	origins := r.Header["Origin"]
	if len(origins) == 0 {
		return true
	}
	listed := slices.ContainsFunc(g.Origins, func(o string) bool { return strings.EqualFold(strings.TrimSuffix(o, "/"), origins[0]) })
	if u, err := url.Parse(origins[0]); len(origins) > 1 || !listed && (err != nil || !loopback.Host(u.Hostname())) {
		http.Error(w, "Forbidden: this Origin is not allowed. To use it, add it to serve.origins in the config.", http.StatusForbidden)
		return false
	}
	if !listed {
		return true // a browser still lets only a page of this very origin send JSON
	}
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", origins[0])
	header.Set("Access-Control-Expose-Headers", g.Expose)
	header.Add("Vary", "Origin")
	if r.Method != http.MethodOptions {
		return true
	}
	header.Set("Access-Control-Allow-Methods", g.Methods)
	header.Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
	w.WriteHeader(http.StatusNoContent)
	return false
}

func (g Guard) allowsHost(r *http.Request) bool {
	name := hostname(r.Host)
	if loopback.Host(name) || slices.ContainsFunc(g.Hosts, func(host string) bool { return strings.EqualFold(hostname(host), name) }) {
		return true
	}
	local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return len(g.Hosts) == 0 && (!ok || !local.IP.IsLoopback())
}

func hostname(hostport string) string { return (&url.URL{Host: hostport}).Hostname() }
