// Package auth tells who an agent is, from the bearer token of its request: one
// that the config lists by its hash, or a JWT of an OIDC issuer. Start with [Guard].
package auth

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

const (
	// IssuedPrefix starts the name of a caller that an issuer vouches for, so that
	// no account there can take the name of one with a token of its own.
	IssuedPrefix = "oidc:"

	metadataPath = "/.well-known/oauth-protected-resource"
	maxName      = 128
	maxToken     = 16 << 10
)

// Tokens maps the hashes of tokens to their callers.
type Tokens map[[sha256.Size]byte]string

// NewToken returns a token of 260 random bits, and its hash as a config has it.
func NewToken() (token, hash string) {
	token = "gk_" + rand.Text() + rand.Text()
	return token, fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(token)))
}

// CheckName reports whether a text can be a caller's name.
func CheckName(name string) error {
	if name == "" || len(name) > maxName || name != strings.TrimSpace(name) || !utf8.ValidString(name) || strings.ContainsFunc(name, plain.Hidden) {
		return fmt.Errorf("a name must be 1 to %d bytes of visible text, not %q", maxName, plain.Clip(name, 40))
	}
	return nil
}

// An Identity is whom an issuer vouches for.
type Identity struct {
	Name   string   // with [IssuedPrefix]
	Groups []string // sorted
	Token  string
}

// A Guard lets only the requests of known callers through, as an OAuth resource server.
type Guard struct {
	Next http.Handler
	// Tokens returns the current ones, and whether requests need a token at all.
	Tokens func() (tokens Tokens, required bool)
	Issuer *Issuer // may be nil
	// Admits, if set, chooses among the callers that the Issuer vouches for.
	Admits func(caller string) bool
	// SignedIn, if set, gets each of those callers before its request goes on.
	SignedIn func(Identity)
	URL      string   // scheme and host as agents see them; by default the request's
	Origins  []string // web pages that may read a challenge
	// Refused, if set, gets the reason for each refusal.
	Refused func(r *http.Request, status int, reason string)

	failures Limiter
}

type callerKey struct{}

// Caller names who made a request that a Guard has let through.
func Caller(r *http.Request) string {
	name, _ := r.Context().Value(callerKey{}).(string)
	return name
}

// A refusal is why a request does not pass. Its text holds nothing of the request, and no quotes.
type refusal struct {
	status     int
	code, text string
}

func (r *refusal) Error() string { return r.text }

func invalid(text string) error { return &refusal{http.StatusUnauthorized, "invalid_token", text} }

// A guess is the refusal of a token that neither the config nor the issuer vouches for.
// Only these count as failed sign-ins: a client whose token has expired needs its 401.
type guess struct{ error }

func (g guess) Unwrap() error { return g.error }

// limited is how long a client must wait after too many guesses.
type limited time.Duration

func (limited) Error() string { return "too many wrong tokens came from its address" }

func (g *Guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	tokens, required := g.Tokens()
	path, metadata := strings.CutPrefix(r.URL.EscapedPath(), metadataPath)
	switch {
	case !required:
		g.Next.ServeHTTP(w, r)
	case metadata && (path == "" || path[0] == '/'):
		g.describe(w, r, path)
	case r.Method == http.MethodOptions && g.listed(r): // a browser's preflight, which never has a token
		g.Next.ServeHTTP(w, r)
	default:
		if name, err := g.identify(r, tokens); err != nil {
			g.refuse(w, r, err)
		} else {
			g.Next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, name)))
		}
	}
}

func (g *Guard) identify(r *http.Request, tokens Tokens) (name string, err error) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	switch token = strings.TrimSpace(token); {
	case len(r.Header["Authorization"]) > 1:
		return "", &refusal{http.StatusBadRequest, "invalid_request", "the Authorization header is repeated"}
	case !strings.EqualFold(scheme, "Bearer") || token == "":
		return "", &refusal{http.StatusUnauthorized, "", "send a token in the header Authorization: Bearer TOKEN"}
	}
	wait := g.failures.Try(r, token, func() bool {
		name, err = g.callerOf(r, token, tokens)
		return !errors.As(err, new(guess))
	})
	if wait > 0 {
		return "", limited(wait)
	}
	return name, err
}

func (g *Guard) callerOf(r *http.Request, token string, tokens Tokens) (string, error) {
	if len(token) > maxToken {
		return "", guess{invalid(fmt.Sprintf("the token is longer than %d bytes", maxToken))}
	}
	// How long a hash takes to look up tells nothing of a token.
	if name, known := tokens[sha256.Sum256([]byte(token))]; known {
		return name, nil
	}
	if g.Issuer == nil || strings.Count(token, ".") != 2 {
		return "", guess{invalid("the token is not that of any caller")}
	}
	var audiences []string
	if g.URL != "" { // never the request's own Host, which its sender chooses
		resource := g.URL + r.URL.EscapedPath()
		audiences = []string{g.URL, g.URL + "/", resource, strings.TrimSuffix(resource, "/")}
	}
	id, _, err := g.Issuer.verify(r.Context(), token, audiences)
	if err == nil && g.Admits != nil && !g.Admits(id.Name) {
		err = &refusal{http.StatusForbidden, "", "the token is good, but the config does not list its caller"}
	}
	if err == nil && g.SignedIn != nil {
		g.SignedIn(id)
	}
	return id.Name, err
}

func (g *Guard) base(r *http.Request) string {
	switch {
	case g.URL != "":
		return g.URL
	case r.TLS != nil:
		return "https://" + r.Host
	}
	return "http://" + r.Host
}

func (g *Guard) listed(r *http.Request) bool {
	return slices.ContainsFunc(g.Origins, func(o string) bool { return strings.EqualFold(strings.TrimSuffix(o, "/"), r.Header.Get("Origin")) })
}

func (g *Guard) refuse(w http.ResponseWriter, r *http.Request, err error) {
	header := w.Header()
	if g.listed(r) {
		header.Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
		header.Set("Access-Control-Expose-Headers", "WWW-Authenticate")
	}
	if wait, ok := errors.AsType[limited](err); ok {
		g.report(r, http.StatusTooManyRequests, err)
		TooMany(w, time.Duration(wait))
		return
	}
	why, ok := errors.AsType[*refusal](err)
	if ok {
		header.Set("WWW-Authenticate", g.challenge(r, why))
	} else { // the token may well be good, so its client should keep it
		why = &refusal{status: http.StatusServiceUnavailable, text: "the token cannot be checked, as its issuer's keys cannot be fetched"}
		header.Set("Retry-After", "5")
	}
	g.report(r, why.status, err)
	http.Error(w, "Gatekeeper: "+why.text+".", why.status)
}

func (g *Guard) report(r *http.Request, status int, err error) {
	if g.Refused != nil {
		g.Refused(r, status, err.Error())
	}
}

func (g *Guard) challenge(r *http.Request, why *refusal) string {
	challenge := `Bearer realm="Gatekeeper"`
	if g.Issuer != nil {
		challenge = fmt.Sprintf("Bearer resource_metadata=%q", g.base(r)+metadataPath+strings.TrimSuffix(r.URL.EscapedPath(), "/"))
		if len(g.Issuer.Scopes) > 0 {
			challenge += fmt.Sprintf(", scope=%q", strings.Join(g.Issuer.Scopes, " "))
		}
	}
	if why.code != "" {
		challenge += fmt.Sprintf(", error=%q, error_description=%q", why.code, why.text)
	}
	return challenge
}

// describe serves the metadata of RFC 9728 for the resource at a path.
func (g *Guard) describe(w http.ResponseWriter, r *http.Request, path string) {
	if g.Issuer == nil { // MCP requires the metadata to name an authorization server
		http.Error(w, "Gatekeeper: this server has no OAuth issuer; send the token that its operator gave you.", http.StatusNotFound)
		return
	}
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", "*") // it is public
	header.Set("Access-Control-Allow-Headers", "*")
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		metadata := map[string]any{"resource": g.base(r) + path, "resource_name": "Gatekeeper", "bearer_methods_supported": []string{"header"}}
		metadata["authorization_servers"] = []string{g.Issuer.URL}
		if len(g.Issuer.Scopes) > 0 {
			metadata["scopes_supported"] = g.Issuer.Scopes
		}
		header.Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(metadata) // the client has left
	case http.MethodOptions:
		w.WriteHeader(http.StatusNoContent)
	default:
		header.Set("Allow", "GET, HEAD, OPTIONS")
		w.WriteHeader(http.StatusMethodNotAllowed)
	}
}
