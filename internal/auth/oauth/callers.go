package oauth

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// vaultOf returns the vault of a caller's own login, or of the shared one if caller is empty. No canonical URL has a fragment.
func vaultOf(store *recorder.Store, address, caller string) vault {
	if caller == "" {
		return vault{store, canonical(address)}
	}
	return vault{store, canonical(address) + "#" + url.QueryEscape(caller)}
}

// NewCallerTransport is [NewTransport] for a caller's own login. It sends no request without one. how says what gives it one.
func NewCallerTransport(next http.RoundTripper, store *recorder.Store, address, caller, how string) http.RoundTripper {
	u, err := url.Parse(address)
	if err != nil {
		return refusing{err}
	}
	return &transport{
		next: next, vault: vaultOf(store, address, caller), origin: originOf(u), fix: "to renew it, " + how,
		absent: fmt.Errorf("%s has not signed in to it; %s", caller, how),
	}
}

type refusing struct{ err error }

func (r refusing) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.Body != nil {
		request.Body.Close()
	}
	return nil, r.err
}

// An Exchange trades a caller's token for one to a server, at the issuer of that token (RFC 8693).
type Exchange struct {
	Issuer                 string
	Client                 *http.Client // for the issuer
	ClientID, ClientSecret string
	Resource, Audience     string // the server's URL, and its name at the issuer if that differs
	Scopes                 []string
}

// Transport signs one caller's requests. subject returns that caller's current token, or "".
func (e *Exchange) Transport(next http.RoundTripper, subject func() string) http.RoundTripper {
	if err := CheckURL(e.Resource, true); err != nil {
		return refusing{fmt.Errorf("%w, so a caller's token could be overheard", err)}
	}
	return &exchanged{Exchange: e, sender: transport{next: next}, subject: subject}
}

type exchanged struct {
	*Exchange
	sender  transport
	subject func() string

	mu    sync.Mutex
	from  string // the token that login was got for
	login *login
}

func (x *exchanged) RoundTrip(request *http.Request) (*http.Response, error) {
	token, err := x.token(request.Context())
	if err != nil {
		return refusing{err}.RoundTrip(request)
	}
	response, err := x.sender.send(request, token)
	if err == nil && response.StatusCode == http.StatusUnauthorized {
		x.mu.Lock()
		defer x.mu.Unlock()
		x.login = nil // the next request gets another
	}
	return response, err
}

func (x *exchanged) token(ctx context.Context) (string, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	subject := x.subject()
	if subject == "" {
		return "", errors.New("it takes only callers who come with a token of " + x.Issuer + "; sign in there, or have an operator give this caller headers of its own")
	}
	if x.login == nil || x.from != subject || passed(x.login.Renew) {
		l, err := x.trade(ctx, subject)
		if err != nil {
			return "", fmt.Errorf("the caller's token cannot be exchanged at the identity provider (%w)", err)
		}
		x.from, x.login = subject, l
	}
	return x.login.Access, nil
}

func (e *Exchange) trade(ctx context.Context, subject string) (*login, error) {
	c := NewClient(e.Client, e.Issuer)
	p, err := c.Provider(ctx, e.Issuer)
	if err != nil {
		return nil, err
	}
	const accessToken = "urn:ietf:params:oauth:token-type:access_token"
	grant := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "subject_token": {subject},
		"subject_token_type": {accessToken}, "requested_token_type": {accessToken},
	}
	if e.Audience != "" {
		grant.Set("audience", e.Audience)
	}
	if len(e.Scopes) > 0 {
		grant.Set("scope", strings.Join(e.Scopes, " "))
	}
	l := login{Resource: canonical(e.Resource), TokenURL: p.TokenURL, ClientID: e.ClientID, ClientSecret: e.ClientSecret, AuthMethod: p.secretMethod()}
	fresh, err := l.redeem(ctx, c, grant)
	if refused, ok := errors.AsType[*denial](err); ok {
		refused.Description = "" // the agent reads this error, and some providers quote the token
	}
	return fresh, err
}

// IDToken redeems the code of an OIDC sign-in. The caller must check the token.
func (c *Client) IDToken(ctx context.Context, p *Provider, clientID, secret string, grant url.Values) (string, error) {
	var reply struct {
		Token string `json:"id_token"`
	}
	l := login{ClientID: clientID, ClientSecret: secret, AuthMethod: p.secretMethod()}
	err := l.post(ctx, c, p.TokenURL, grant, &reply)
	return reply.Token, err
}
