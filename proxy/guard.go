package proxy

import (
	"net/http"

	"github.com/gatekeeper/gatekeeper/internal/base/webguard"
)

// guard keeps web pages out. It reports whether the request may go on.
func (h *Handler) guard(w http.ResponseWriter, r *http.Request) bool {
	g := webguard.Guard{Hosts: h.options.Hosts, Origins: h.options.Origins, Methods: "GET, POST, DELETE", Expose: headerSession + ", WWW-Authenticate"}
	return g.Admits(w, r)
}
