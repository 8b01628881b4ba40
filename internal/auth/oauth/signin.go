package oauth

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A SignIn gets a token for a server with the help of a person and their browser.
type SignIn struct {
	Store  *recorder.Store
	URL    string // the server's
	Caller string // whose own login it is; empty for the one that callers share
	Client *http.Client

	// ClientID is a client that the provider knows, or the URL of a client's
	// metadata document. Without one, a client is registered.
	ClientID, ClientSecret string
	Scopes                 []string // by default those that the server asks for
	Port                   int      // on loopback, for the browser's return; by default any

	Visit  func(link string) // sends the person to the provider
	Pasted *bufio.Scanner    // if set, a line can be the address that the browser was sent back to
	Warn   func(text string) // is told of a pasted line that is not
}

// An attempt is a sign-in that waits for its browser.
type attempt struct {
	Login       *login `json:"login"` // still without tokens
	Link        string `json:"-"`
	State       string `json:"-"`
	Verifier    string `json:"verifier"`
	Redirect    string `json:"redirect"`
	Issuer      string `json:"issuer"`
	SendsIssuer bool   `json:"sends_issuer"`
}

// Run signs in, and stores the login.
func (s *SignIn) Run(ctx context.Context) error {
	listener, port, err := listen(s.Port)
	if err != nil {
		return err
	}
	defer listener.Close()
	a, err := s.begin(ctx, port)
	if err != nil {
		return err
	}
	answer, err := s.await(ctx, listener, a.Link, a.State)
	if err != nil {
		return err
	}
	return s.end(ctx, a, answer)
}

// listen takes a port on loopback for the browser's return, or any if want is 0.
func listen(want int) (listener net.Listener, port int, err error) {
	if listener, err = net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(want)); err != nil {
		return nil, 0, fmt.Errorf("listening for the browser: %w", err)
	}
	return listener, listener.Addr().(*net.TCPAddr).Port, nil
}

// begin finds the provider, and makes the link for a browser that will return to a port on its own machine.
func (s *SignIn) begin(ctx context.Context, port int) (*attempt, error) {
	if err := CheckURL(s.URL, true); err != nil {
		return nil, fmt.Errorf("%w, so its token could be overheard", err)
	}
	c, v := NewClient(s.Client, s.URL), vaultOf(s.Store, s.URL, s.Caller)
	// Nobody should sign in only to find that the token cannot be kept.
	if err := cmp.Or(s.Store.Ping(ctx), v.makeKey()); err != nil {
		return nil, err
	}
	if _, err := v.cipher(); err != nil {
		return nil, err
	}
	r, p, err := c.discover(ctx, s.URL)
	if err != nil {
		return nil, err
	}
	a := &attempt{
		Login: &login{Resource: r.ID, TokenURL: p.TokenURL, RevokeURL: p.RevokeURL, ClientID: s.ClientID, ClientSecret: s.ClientSecret},
		State: rand.Text(), Verifier: oauth2.GenerateVerifier(), Redirect: fmt.Sprintf("http://127.0.0.1:%d/callback", port),
		Issuer: p.Issuer, SendsIssuer: p.SendsIssuer,
	}
	scope := s.scope(r, p)
	if err := a.Login.register(ctx, c, p, a.Redirect, scope); err != nil {
		return nil, err
	}
	flow := oauth2.Config{ClientID: a.Login.ClientID, Endpoint: oauth2.Endpoint{AuthURL: p.AuthorizeURL}, RedirectURL: a.Redirect, Scopes: strings.Fields(scope)}
	a.Link = flow.AuthCodeURL(a.State, oauth2.S256ChallengeOption(a.Verifier), oauth2.SetAuthURLParam("resource", r.ID))
	return a, nil
}

// end redeems the code that the browser came back with, and stores the login.
func (s *SignIn) end(ctx context.Context, a *attempt, answer url.Values) error {
	if issuer := answer.Get("iss"); issuer != a.Issuer && (issuer != "" || a.SendsIssuer) { // RFC 9207: its code must not go to this provider
		return fmt.Errorf("the browser came back from the issuer %q, not from %s", plain.Clip(issuer, 200), plain.Clip(a.Issuer, 200))
	}
	if err := Declined(answer); err != nil {
		return err
	}
	l, err := a.Login.redeem(ctx, NewClient(s.Client, s.URL), url.Values{
		"grant_type": {"authorization_code"}, "code": {answer.Get("code")}, "code_verifier": {a.Verifier}, "redirect_uri": {a.Redirect},
	})
	if err != nil {
		return fmt.Errorf("getting the token: %w", err)
	}
	v := vaultOf(s.Store, s.URL, s.Caller)
	return s.Store.Files().Edit(v.file(), func([]byte) ([]byte, error) { return v.seal(l) })
}

// Declined returns an error if the browser came back without a code.
func Declined(answer url.Values) error {
	if answer.Get("code") != "" {
		return nil
	}
	return fmt.Errorf("the provider said no: %s", plain.Clip(strings.TrimSpace(answer.Get("error")+" "+answer.Get("error_description")), 300))
}

func (s *SignIn) scope(r *resource, p *Provider) string {
	if s.Scopes != nil {
		return strings.Join(s.Scopes, " ")
	}
	const offline = "offline_access" // some give a refresh token only for this
	if len(r.Scopes) > 0 && slices.Contains(p.Scopes, offline) && !slices.Contains(r.Scopes, offline) {
		return strings.Join(r.Scopes, " ") + " " + offline
	}
	return strings.Join(r.Scopes, " ")
}

// secretMethod returns how a client shows the provider its secret.
func (p *Provider) secretMethod() string {
	if !slices.Contains(p.AuthMethods, "client_secret_basic") && slices.Contains(p.AuthMethods, "client_secret_post") {
		return "client_secret_post"
	}
	return "client_secret_basic"
}

// register gets a client (RFC 7591), unless the login has one, and settles how it authenticates.
func (l *login) register(ctx context.Context, c *Client, p *Provider, redirect, scope string) error {
	l.AuthMethod = p.secretMethod()
	if l.ClientID != "" {
		return nil
	}
	const fix = "register one there with the redirect URI http://127.0.0.1:PORT/callback, and set servers.NAME.oauth to {client_id: ID, port: PORT}"
	if p.RegisterURL == "" {
		return fmt.Errorf("%s does not register clients by itself; %s", plain.Clip(p.Issuer, 200), fix)
	}
	if len(p.AuthMethods) == 0 || slices.Contains(p.AuthMethods, "none") {
		l.AuthMethod = "none"
	}
	client := map[string]any{
		"client_name": "Gatekeeper", "application_type": "native", "redirect_uris": []string{redirect}, "response_types": []string{"code"},
		"grant_types": []string{"authorization_code", "refresh_token"}, "token_endpoint_auth_method": l.AuthMethod,
	}
	if scope != "" {
		client["scope"] = scope
	}
	body, err := json.Marshal(client)
	if err != nil {
		return err
	}
	var reply struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
		Method string `json:"token_endpoint_auth_method"`
	}
	err = c.do(ctx, http.MethodPost, p.RegisterURL, http.Header{"Content-Type": {"application/json"}}, string(body), &reply)
	if err != nil || reply.ID == "" {
		return fmt.Errorf("registering a client: %w; %s", cmp.Or(err, errors.New("the answer has no client_id")), fix)
	}
	if l.ClientID, l.AuthMethod = reply.ID, cmp.Or(reply.Method, l.AuthMethod); reply.Method != "none" {
		l.ClientSecret = reply.Secret
	}
	return nil
}

// await sends the person to a link, and returns the query that their browser comes back with.
func (s *SignIn) await(ctx context.Context, listener net.Listener, link, state string) (url.Values, error) {
	answers := make(chan url.Values, 1)
	take := func(u *url.URL) bool {
		if u.Query().Get("state") != state {
			return false
		}
		select {
		case answers <- u.Query():
		default:
		}
		return true
	}
	server := &http.Server{ReadHeaderTimeout: 10 * time.Second, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if take(r.URL) {
			fmt.Fprintln(w, "Gatekeeper has the answer. You can close this page and go back to the terminal.")
		} else {
			http.Error(w, "This is not the answer to the sign-in that is waiting.", http.StatusBadRequest)
		}
	})}
	go server.Serve(listener) //nolint:errcheck // it ends with the shutdown
	defer func() {
		last, cancel := context.WithTimeout(context.Background(), time.Second) // for the page to be sent
		defer cancel()
		_, _ = server.Shutdown(last), server.Close()
	}()
	go func() {
		for s.Pasted != nil && s.Pasted.Scan() {
			line := strings.Trim(s.Pasted.Text(), " \t\r\"'<>")
			if line == link { // which has the state too
				s.Warn("that is the link itself; open it, sign in, and paste the address that the browser ends up at")
			} else if u, err := url.Parse(line); err == nil && take(u) {
				return
			} else if line != "" {
				s.Warn("that is not the answer to this sign-in; paste the whole address that the browser ends up at, with its code= and state=")
			}
		}
	}()
	s.Visit(link)
	select {
	case answer := <-answers:
		return answer, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// Undo forgets the login, and reports whether the provider has revoked its tokens.
func (s *SignIn) Undo(ctx context.Context) (revoked bool, err error) {
	v := vaultOf(s.Store, s.URL, s.Caller)
	unlock, err := s.Store.Files().Lock(v.file(), true) // or a refresh could bring it back
	if err != nil {
		return false, err
	}
	defer unlock()
	l, err := v.load()
	if l == nil && err == nil {
		return false, errors.New("there is no login to this server")
	}
	if err := s.Store.Files().Delete(v.file()); err != nil || l == nil {
		return false, err
	}
	c := NewClient(s.Client, s.URL)
	return l.RevokeURL != "" && l.post(ctx, c, l.RevokeURL, url.Values{"token": {cmp.Or(l.Refresh, l.Access)}}, nil) == nil, nil
}
