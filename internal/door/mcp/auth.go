package mcp

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
)

// authenticate wraps the MCP routes, and refuses a set-up that leaves them open to others.
// tlsConfig is nil for plain HTTP.
func authenticate(h *host.Host, handler http.Handler, address *net.TCPAddr, allowRemote bool) (_ http.Handler, tlsConfig *tls.Config, err error) {
	cfg := h.Config()
	floods := h.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})
	guard := &auth.Guard{
		Next: handler, Tokens: callerTokens(h), URL: strings.ToLower(strings.TrimSuffix(cfg.Auth.URL, "/")), Origins: cfg.Serve.Origins,
		Refused: func(r *http.Request, status int, reason string) {
			event := h.Log.Debug() // anyone can cause these
			switch status {
			case http.StatusServiceUnavailable:
				event = h.Log.Warn()
			case http.StatusTooManyRequests:
				event = floods.Warn()
			}
			event.Str("from", r.RemoteAddr).Msgf("refused a request: %s", reason)
		},
	}
	if o := cfg.Auth.OIDC; o != nil {
		if guard.Issuer, err = cfg.Issuer(); err != nil {
			return nil, nil, err
		}
		guard.Issuer.Audience, guard.Issuer.Scopes, guard.SignedIn = o.Audience, o.Scopes, h.SignedIn
		if o.OnlyListed {
			guard.Admits = func(caller string) bool { _, listed := h.CurrentConfig().Callers[caller]; return listed }
		}
	}
	if pair := cfg.Auth.TLS; pair.Cert != "" {
		if tlsConfig, err = auth.ServerTLS(cfg.Resolve(pair.Cert), cfg.Resolve(pair.Key)); err != nil {
			return nil, nil, cfg.Source.Errorf("auth.tls", "auth.tls: %w", err)
		}
	}
	switch _, required := guard.Tokens(); {
	case !required && len(cfg.Callers) > 0:
		err = cfg.Source.Errorf("callers", "no caller has a way to authenticate; give each a token (`gatekeeper token NAME`), or set auth.oidc")
	case address.IP.IsLoopback():
	case !required && !allowRemote:
		err = fmt.Errorf("anyone who can reach %s could use these servers; listen on loopback, give callers tokens "+
			"(`gatekeeper token NAME`), set auth.oidc, or pass --allow-unauthenticated-remote", address)
	case required && tlsConfig == nil && guard.URL == "":
		err = fmt.Errorf("tokens would reach %s in the clear; set auth.tls, or set auth.url to the address of a proxy in front", address)
	case required && tlsConfig == nil && strings.HasPrefix(guard.URL, "http:"):
		h.Log.Warn().Msgf("tokens reach %s without TLS, so the network must keep them secret", guard.URL)
	}
	return guard, tlsConfig, err
}

// callerTokens follows the config, so that a token can be added or revoked without a
// restart. Once tokens are required they stay so: removing the last lets nobody in.
func callerTokens(h *host.Host) func() (auth.Tokens, bool) {
	var mu sync.Mutex
	var source *config.File
	var tokens auth.Tokens
	required := h.Config().Auth.OIDC != nil
	return func() (auth.Tokens, bool) {
		mu.Lock()
		defer mu.Unlock()
		if cfg := h.CurrentConfig(); cfg != source {
			source, tokens = cfg, cfg.CallerTokens()
			required = required || len(tokens) > 0
		}
		return tokens, required
	}
}
