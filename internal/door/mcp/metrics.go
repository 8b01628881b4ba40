package mcp

import (
	"crypto/sha256"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"
)

// metrics returns the handler of /metrics. It asks for a token if the config has or has had one.
func (v *Service) metrics() http.Handler {
	next := v.host.MetricsHandler()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		hashes := v.host.CurrentConfig().Serve.Metrics.Token
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		token = strings.TrimSpace(token)
		known := token != "" && strings.EqualFold(scheme, "Bearer") && slices.Contains(hashes, sha256.Sum256([]byte(token)))
		if !known && (v.metricsGuarded.Load() || len(hashes) > 0) {
			w.Header().Set("WWW-Authenticate", `Bearer realm="Gatekeeper metrics"`)
			http.Error(w, "Gatekeeper: /metrics needs the token of serve.metrics.token, as Authorization: Bearer TOKEN.", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// serveMetrics serves /metrics on its own address, if the config gives one, until stop.
func (v *Service) serveMetrics() (stop func(), err error) {
	cfg := v.host.Config()
	address := cfg.Serve.Metrics.Listen
	if address == "" {
		return func() {}, nil
	}
	if port := strings.TrimPrefix(address, ":"); !strings.Contains(port, ":") { // without a host it means loopback
		address = "127.0.0.1:" + port
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, cfg.Source.Errorf("serve.metrics.listen", "serve.metrics.listen: %w; give a free address as HOST:PORT", err)
	}
	routes := http.NewServeMux()
	routes.Handle("/metrics", v.metrics())
	server := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute}
	go server.Serve(listener) //nolint:errcheck // it ends with stop
	v.host.Log.Info().Msgf("metrics are at http://%s/metrics", listener.Addr())
	return func() { server.Close() }, nil
}
