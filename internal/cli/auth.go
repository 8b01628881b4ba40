package cli

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
)

// authenticate wraps the MCP routes of `serve`, which is about to listen on address. callerOf
// names the caller of a request that has passed, and tlsConfig is nil for plain HTTP.
// allowRemote is the flag --allow-unauthenticated-remote.
func (s *session) authenticate(handler http.Handler, address *net.TCPAddr, allowRemote bool) (
	wrapped http.Handler, callerOf func(*http.Request) string, tlsConfig *tls.Config, err error,
) {
	if !address.IP.IsLoopback() && !allowRemote {
		return nil, nil, nil, fmt.Errorf("anyone who can reach %s could use these servers; listen on loopback, or pass --allow-unauthenticated-remote", address)
	}
	return handler, func(*http.Request) string { return "" }, nil, nil
}

// upstreamTransport returns what signs the requests to a server, or nil.
func (s *session) upstreamTransport(server, url string) (func(http.RoundTripper) http.RoundTripper, error) {
	return nil, nil
}
