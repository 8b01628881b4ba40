package install

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/loopback"
)

const probeTimeout = 5 * time.Second

// AsksForSignIn sends a ping with no credentials to a server on HTTP, and
// reports whether it is refused for that. It follows no redirect.
func AsksForSignIn(ctx context.Context, address string) (bool, error) {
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

// OnLoopback reports whether a URL names this machine.
func OnLoopback(address string) bool {
	u, err := url.Parse(address)
	return err == nil && loopback.Host(u.Hostname())
}
