// Package console serves the operators' web page and the API behind it, and
// holds that API's client. Start at [Serve]. docs/api.md lists the routes.
//
// The token travels in the Authorization header alone. A cookie would not do:
// browsers send it to every port of a host, and so to any server that the agent
// starts on localhost.
package console

import (
	"crypto/x509"
	"embed"
	"errors"
	"math"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

//go:embed web
var web embed.FS

const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Options configure a console.
type Options struct {
	Store     *recorder.Store
	Operators func() auth.Tokens // the current ones
	// Config returns the current one, for its groups. It may be nil, and so may SignIn.
	Config func() *config.File
	SignIn *auth.SignIn
	// The console answers to localhost, to IP addresses, to the host of URL and
	// to the names in Certificate. Both may be nil.
	URL         *url.URL
	Certificate *x509.Certificate
	Checkpoints Checkpoints // may be nil
}

type server struct {
	Options
	origins  *http.CrossOriginProtection
	routes   *http.ServeMux
	queue    queue
	indexes  indexes
	failures failures
	signIns  auth.Limiter
}

// New returns the handler of the page and the API.
func New(o Options) (http.Handler, error) {
	s := &server{Options: o, origins: http.NewCrossOriginProtection(), routes: http.NewServeMux()}
	if o.URL != nil { // a reverse proxy may have changed the Host
		if err := s.origins.AddTrustedOrigin(o.URL.Scheme + "://" + o.URL.Host); err != nil {
			return nil, err
		}
	}
	s.failures.store = o.Store
	s.mountAPI()
	s.mountSignIn()
	s.routes.HandleFunc("GET /{$}", serveAsset)
	s.routes.HandleFunc("GET /{asset}", serveAsset)
	return s, nil
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for name, value := range map[string]string{
		"Content-Security-Policy": contentPolicy, "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY",
		"Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Resource-Policy": "same-origin",
		"Referrer-Policy": "same-origin", "Cache-Control": "no-store",
	} {
		w.Header().Set(name, value)
	}
	switch {
	case !s.answersTo((&url.URL{Host: r.Host}).Hostname()):
		fail(w, http.StatusForbidden, "forbidden", "the console does not answer to this host name; set console.url in its config")
	case s.origins.Check(r) != nil:
		fail(w, http.StatusForbidden, "forbidden", "a page of another site may not use the console")
	default:
		s.routes.ServeHTTP(w, r)
	}
}

// answersTo keeps out a page that has rebound its own name to our address. An IP address cannot be rebound.
func (s *server) answersTo(host string) bool {
	_, notAddress := netip.ParseAddr(host)
	return notAddress == nil || strings.EqualFold(host, "localhost") ||
		s.URL != nil && strings.EqualFold(host, s.URL.Hostname()) ||
		s.Certificate != nil && s.Certificate.VerifyHostname(host) == nil
}

// authenticate returns the desk of the operator whose token a request bears, or else refuses the request.
func (s *server) authenticate(w http.ResponseWriter, r *http.Request) (desk operator.Desk, ok bool) {
	desk = operator.Desk{Operator: enforce.Operator{Store: s.Store, Via: "api"}}
	if r.Header.Get("Origin") != "" {
		desk.Operator.Via = "console"
	}
	var wait time.Duration
	err := errUnknownToken
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if token = strings.TrimSpace(token); token != "" && strings.EqualFold(scheme, "Bearer") {
		wait = s.signIns.Try(r, token, func() bool {
			err = s.identify(r.Context(), &desk, token)
			ok = err == nil
			return !errors.Is(err, errUnknownToken) && !auth.Guessed(err)
		})
	}
	if wait > 0 {
		seconds := strconv.Itoa(int(math.Ceil(wait.Seconds())))
		w.Header().Set("Retry-After", seconds)
		fail(w, http.StatusTooManyRequests, "too_many", "too many wrong tokens came from this address; check the token, and try again in "+seconds+" s")
	} else if errors.Is(err, errNotOperator) {
		fail(w, http.StatusUnauthorized, "unauthorized", err.Error())
	} else if !errors.Is(err, errUnknownToken) && auth.Unchecked(err) {
		fail(w, http.StatusServiceUnavailable, "unavailable", "your token cannot be checked, as the identity provider cannot be reached")
	} else if !ok {
		w.Header().Set("WWW-Authenticate", `Bearer realm="gatekeeper console"`)
		fail(w, http.StatusUnauthorized, "unauthorized", "this needs an operator's token, as Authorization: Bearer TOKEN")
	}
	return desk, ok
}

// serveAsset needs no token: the page holds no data, and asks for one.
func serveAsset(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("asset")
	if name == "" {
		name = "index.html"
	}
	// The system's own table of types can be wrong, and a browser then refuses the script.
	kind := map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}[path.Ext(name)]
	data, err := web.ReadFile("web/" + name)
	if err != nil || kind == "" {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", kind+"; charset=utf-8")
	_, _ = w.Write(data) // the browser may have left
}
