package install

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
	"github.com/gatekeeper/gatekeeper/internal/base/loopback"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const probeTimeout = 5 * time.Second

// served reports whether a client's server is behind `gatekeeper serve`.
func served(cfg *config.File, store *recorder.Store, server Server) bool {
	return wrapped.Serving(store.Files(), server.URL) || slices.Contains(cfg.Hook.Wrapped, server.Name)
}

// vet returns why wrapping a server on HTTP would break it or judge it twice, or nil.
func vet(ctx context.Context, cfg *config.File, store *recorder.Store, server Server, offline bool) error {
	switch {
	case served(cfg, store, server):
		return errors.New("it is behind `gatekeeper serve` already")
	case oauth.SignedIn(store, server.URL):
		return nil
	}
	return vetSignIn(ctx, server, offline)
}

// vetSignIn returns why a server on HTTP, for which Gatekeeper has no token, might not answer behind it, or nil.
// With offline, the server is not asked.
func vetSignIn(ctx context.Context, server Server, offline bool) error {
	url := server.URL
	if MayHoldSecret(url) {
		url = "URL"
	}
	signIn := fmt.Errorf("it needs a sign-in, and the client's cannot be carried over; run `gatekeeper login %s`, and then install again", url)
	switch {
	case server.SignIn:
		return signIn
	case server.Credentials || offline:
		return nil
	case server.Disabled:
		return errors.New("it is switched off, so it was not asked whether it needs a sign-in")
	}
	asks, err := asksForSignIn(ctx, server.URL)
	if asks {
		return signIn
	} else if err != nil && !onLoopback(server.URL) {
		return fmt.Errorf("cannot tell whether it needs a sign-in (%w); if it needs none, install with --offline", err)
	}
	return nil
}

// asksForSignIn sends a ping with no credentials to a server on HTTP, and
// reports whether it is refused for that. It follows no redirect.
func asksForSignIn(ctx context.Context, address string) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, strings.NewReader(`{"jsonrpc":"2.0","id":0,"method":"ping"}`))
	if err != nil || strings.Contains(address, "$") {
		return false, errors.New("only the client can make out its URL")
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json, text/event-stream")
	dialer := net.Dialer{Control: func(_, address string, _ syscall.RawConn) error { return checkProbe(address) }}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DialContext: dialer.DialContext, DisableKeepAlives: true}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return false, err
	}
	defer response.Body.Close()
	if status := response.StatusCode; status/100 == 3 || status/100 == 5 {
		return false, errors.New("it answers " + http.StatusText(status))
	}
	return response.StatusCode == http.StatusUnauthorized || response.StatusCode == http.StatusForbidden, nil
}

// checkProbe keeps a cloned project's settings from aiming the ping at a link-local service.
func checkProbe(address string) error {
	host, _, err := net.SplitHostPort(address)
	if host, _, _ = strings.Cut(host, "%"); err == nil && net.ParseIP(host).IsLinkLocalUnicast() {
		return errors.New("its address is link-local")
	}
	return err
}

// onLoopback reports whether a URL names this machine.
func onLoopback(address string) bool {
	u, err := url.Parse(address)
	return err == nil && loopback.Host(u.Hostname())
}
