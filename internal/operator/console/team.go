package console

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/internal/state/members"
)

// team returns the current config, or the default one.
func (s *server) team() *config.File {
	if s.Config == nil {
		return &config.File{}
	}
	return s.Config()
}

// only returns what tells whether a caller is in one of some groups, or nil if those are all.
// It remembers its answers, so it serves one request.
func (s *server) only(groups []string) func(caller string) bool {
	if groups == nil {
		return nil
	}
	cfg, known := s.team(), map[string]bool{}
	return func(caller string) bool {
		if _, asked := known[caller]; !asked {
			claimed, _ := members.Load(s.Store, caller) // groups that cannot be read are none
			known[caller] = slices.ContainsFunc(cfg.GroupsOf(caller, claimed), func(group string) bool { return slices.Contains(groups, group) })
		}
		return known[caller]
	}
}

var (
	errUnknownToken = errors.New("the token is not an operator's")
	errNotOperator  = errors.New("none of your groups is under console.oidc.operators")
)

// identify fills in the desk of the operator whom a token stands for.
func (s *server) identify(ctx context.Context, desk *operator.Desk, token string) error {
	// The time that looking up a hash takes tells nothing of a token.
	sum := sha256.Sum256([]byte(token))
	name, known := s.Operators()[sum]
	cfg := s.team()
	if listed := cfg.Console.Operators[name]; known && s.Config != nil && listed.Token != sum {
		return errUnknownToken // removed a moment ago, which must not leave them without a limit
	}
	switch {
	case known:
		desk.Operator.Name, desk.Only = name, s.only(cfg.Console.Operators[name].Groups)
		return nil
	case s.SignIn != nil && strings.Count(token, ".") == 2:
		return s.vouchedFor(ctx, desk, token)
	}
	return errUnknownToken
}

// vouchedFor fills in the desk of an operator who has signed in at the provider.
func (s *server) vouchedFor(ctx context.Context, desk *operator.Desk, token string) error {
	id, err := s.SignIn.Check(ctx, token)
	if err != nil {
		return err
	}
	groups, isOperator := s.team().Console.OIDC.Reach(id.Groups)
	if !isOperator {
		return errNotOperator
	}
	desk.Operator.Name, desk.Only = id.Name, s.only(groups)
	return nil
}

// signInCookie binds a sign-in to the browser that began it. It is no credential: it is worth nothing without the provider's code.
const signInCookie = "gatekeeper-sign-in"

func (s *server) mountSignIn() {
	s.routes.HandleFunc("GET /sign-in/offered", func(w http.ResponseWriter, _ *http.Request) { send(w, http.StatusOK, s.SignIn != nil) })
	if s.SignIn != nil {
		s.routes.HandleFunc("GET /sign-in", s.beginSignIn)
		s.routes.HandleFunc("GET /sign-in/callback", s.endSignIn)
	}
}

func (s *server) keepSecret(w http.ResponseWriter, secret string, seconds int) {
	http.SetCookie(w, &http.Cookie{
		Name: signInCookie, Value: secret, Path: "/", MaxAge: seconds,
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: strings.HasPrefix(s.SignIn.Redirect, "https:"),
	})
}

func (s *server) beginSignIn(w http.ResponseWriter, r *http.Request) {
	link, secret, err := s.SignIn.Begin(r.Context())
	if err != nil {
		http.Error(w, "Gatekeeper: nobody can sign in, as the identity provider cannot be reached: "+err.Error(), http.StatusServiceUnavailable)
		return
	}
	s.keepSecret(w, secret, 600)
	http.Redirect(w, r, link, http.StatusSeeOther)
}

func (s *server) endSignIn(w http.ResponseWriter, r *http.Request) {
	secret := ""
	if cookie, err := r.Cookie(signInCookie); err == nil {
		secret = cookie.Value
	}
	s.keepSecret(w, "", -1)
	token, err := s.SignIn.End(r.Context(), secret, r.URL.Query())
	if err == nil {
		err = s.vouchedFor(r.Context(), &operator.Desk{}, token)
	}
	if err != nil {
		http.Error(w, "Gatekeeper: you are not signed in: "+err.Error(), http.StatusForbidden)
		return
	}
	// The page takes the token from the fragment, which no server or proxy sees.
	w.Header().Set("Location", "../#token="+token)
	w.WriteHeader(http.StatusSeeOther)
}

func callerOf(r *http.Request) (string, error) {
	name := r.URL.Query().Get("name")
	if err := auth.CheckName(strings.TrimPrefix(name, auth.IssuedPrefix)); err != nil {
		return "", badRequest{fmt.Errorf("give the caller as ?name=CALLER: %w", err)}
	}
	return name, nil
}

func haltCaller(d operator.Desk, r *http.Request) (any, error) {
	var body haltBody
	caller, err := callerOf(r)
	if err := errors.Join(err, readBody(r, &body)); err != nil {
		return nil, err
	}
	return d.HaltCaller(r.Context(), caller, body.Reason)
}

func resumeCaller(d operator.Desk, r *http.Request) (any, error) {
	caller, err := callerOf(r)
	if err := errors.Join(err, readBody(r, &struct{}{})); err != nil {
		return nil, err
	}
	return d.ResumeCaller(r.Context(), caller)
}

// HaltCaller is like [operator.Desk.HaltCaller].
func (c *Client) HaltCaller(ctx context.Context, caller, reason string) (s operator.SteeredCaller, err error) {
	err = c.do(ctx, "caller/halt?name="+url.QueryEscape(caller), haltBody{reason}, &s)
	return s, err
}

// ResumeCaller is like [operator.Desk.ResumeCaller].
func (c *Client) ResumeCaller(ctx context.Context, caller string) (s operator.SteeredCaller, err error) {
	err = c.do(ctx, "caller/resume?name="+url.QueryEscape(caller), struct{}{}, &s)
	return s, err
}
