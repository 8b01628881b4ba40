package mcp

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
	"github.com/gatekeeper/gatekeeper/internal/base/tlsroots"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// identify has a server see each caller as its config entry says.
func identify(h *host.Host, server *proxy.Server, entry config.Server) error {
	name, address := server.Name, server.URL
	own := credentials{h, name, h.CurrentConfig()}
	server.EnvFor = func(caller string) (env []string, err error) {
		values, err := own.of(caller, func(c config.Credential) map[string]config.Secret { return c.Env })
		for _, key := range slices.Sorted(maps.Keys(values)) {
			env = append(env, key+"="+values[key])
		}
		return env, err
	}
	if address == "" {
		return nil
	}
	exchange, err := exchangeFor(h.Config(), address, entry)
	if err != nil {
		return h.CurrentConfig().Source.Errorf("servers."+name+".oauth", "%w", err)
	}
	server.TransportFor = func(caller string, next http.RoundTripper) http.RoundTripper {
		t := &asCaller{own: own, caller: caller, header: entry.CallerHeader, plain: next}
		switch {
		case exchange != nil:
			t.signed = exchange.Transport(next, func() string { return h.TokenOf(caller) })
		case entry.Identity == config.IdentityLogin && caller != "":
			t.signed = oauth.NewCallerTransport(next, h.Store(), address, caller, howToSignIn(h.Config(), name, caller))
		default:
			t.plain = signIn(h, name, address)(next)
		}
		return t
	}
	return nil
}

// credentials are the callers' own for one server. They follow the config, so that one can be replaced or withdrawn.
type credentials struct {
	host   *host.Host
	server string
	first  *config.File // that the server was made from
}

// of expands a part of a caller's credential. One that is meant for another address or command never gets to this one.
func (c credentials) of(caller string, part func(config.Credential) map[string]config.Secret) (map[string]string, error) {
	cfg, groups := c.host.CurrentConfig(), c.host.GroupsOf(caller)
	secrets := part(cfg.CredentialOf(caller, groups, c.server))
	was, now := c.first.Servers[c.server], cfg.Servers[c.server]
	moved := was.URL != now.URL || !slices.Equal(was.Command, now.Command)
	if moved && len(secrets)+len(part(c.first.CredentialOf(caller, groups, c.server))) > 0 {
		return nil, errors.New("the config has moved or removed it, so this caller's credential is no longer for it; try again, or ask an operator")
	}
	values := map[string]string{}
	for key, secret := range secrets {
		value, err := secret.Expand()
		if err != nil {
			return nil, fmt.Errorf("this caller's credential is missing: %w", err)
		}
		values[key] = value
	}
	return values, nil
}

// exchangeFor returns nil unless a server's tokens come from an exchange.
func exchangeFor(cfg *config.File, address string, entry config.Server) (*oauth.Exchange, error) {
	if entry.Identity != config.IdentityExchange {
		return nil, nil
	}
	if cfg.Auth.OIDC == nil {
		return nil, errors.New("auth.oidc is read only at the start; restart to use it")
	}
	e := &oauth.Exchange{Issuer: cfg.Auth.OIDC.Issuer, Resource: address, Audience: entry.OAuth.Audience, Scopes: entry.OAuth.Scopes}
	var errs [3]error
	e.Client, errs[0] = tlsroots.Client(cfg.Resolve(cfg.Auth.OIDC.CAFile))
	e.ClientID, errs[1] = entry.OAuth.ClientID.Expand()
	e.ClientSecret, errs[2] = entry.OAuth.ClientSecret.Expand()
	return e, errors.Join(errs[:]...)
}

// shellWord quotes a name for a command that a person may paste.
func shellWord(name string) string {
	if strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789_-.:@") == "" {
		return name
	}
	return "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
}

// asCaller makes one caller's requests to a server.
type asCaller struct {
	own    credentials
	caller string
	header string // that names the caller, or ""
	plain  http.RoundTripper
	signed http.RoundTripper // adds the caller's own token; nil if callers share the server's
}

func (t *asCaller) RoundTrip(request *http.Request) (*http.Response, error) {
	own, err := t.own.of(t.caller, func(c config.Credential) map[string]config.Secret { return c.Headers })
	for key, value := range own {
		if !httpguts.ValidHeaderFieldValue(value) {
			err = fmt.Errorf("this caller's header %q has a character that HTTP does not allow, such as a line break", key)
		}
	}
	if err != nil {
		if request.Body != nil {
			request.Body.Close()
		}
		return nil, err
	}
	if len(own) == 0 && t.header == "" && t.signed == nil {
		return t.plain.RoundTrip(request)
	}
	request = request.Clone(request.Context())
	if t.signed != nil {
		request.Header.Del("Authorization") // as from the URL's user info
	}
	for key, value := range own {
		request.Header.Set(key, value)
	}
	if t.header != "" {
		request.Header.Del(t.header)
	}
	if t.header != "" && t.caller != "" {
		request.Header.Set(t.header, t.caller)
	}
	if t.signed == nil || request.Header.Get("Authorization") != "" {
		return t.plain.RoundTrip(request)
	}
	return t.signed.RoundTrip(request)
}
