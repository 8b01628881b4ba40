package e2e

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/zitadel/oidc/v3/example/server/storage"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

const clientSecret = "the secret of every client"

// A provider is ZITADEL's OpenID provider, with the storage of its own example. Only
// the accounts and the login page, which takes the account from a cookie, are ours.
type provider struct {
	*httptest.Server
	t *testing.T
}

// accounts has the groups of each account. One with nil has no such claim.
type accounts map[string][]string

func (a accounts) GetUserByID(id string) *storage.User {
	return &storage.User{ID: id, Username: id, IsAdmin: true} // who may have tokens exchanged
}
func (a accounts) GetUserByUsername(name string) *storage.User { return a.GetUserByID(name) }
func (a accounts) ExampleClientID() string                     { return "service" }

type providerStorage struct {
	*storage.Storage
	groups accounts
}

// A providerClient gets JWTs, and may be sent back to any port on loopback.
type providerClient struct{ op.Client }

func (providerClient) AccessTokenType() op.AccessTokenType  { return op.AccessTokenTypeJWT }
func (providerClient) RedirectURIGlobs() []string           { return []string{"http://127.0.0.1:*/**"} }
func (providerClient) PostLogoutRedirectURIGlobs() []string { return nil }

func (s providerStorage) GetClientByClientID(ctx context.Context, id string) (op.Client, error) {
	client, err := s.Storage.GetClientByClientID(ctx, id)
	return providerClient{client}, err
}

func (s providerStorage) GetPrivateClaimsFromScopes(_ context.Context, user, _ string, _ []string) (map[string]any, error) {
	if s.groups[user] == nil {
		return map[string]any{}, nil
	}
	return map[string]any{"groups": s.groups[user]}, nil
}

func (s providerStorage) SetUserinfoFromRequest(_ context.Context, info *oidc.UserInfo, r op.IDTokenRequest, _ []string) error {
	info.Subject = r.GetSubject()
	info.AppendClaims("groups", s.groups[r.GetSubject()])
	return nil
}

func startProvider(t *testing.T, groups accounts) *provider {
	clients := map[string]*storage.Client{}
	for _, id := range []string{"agents", "console", "exchanger"} {
		clients[id] = storage.WebClient(id, clientSecret)
	}
	kept, routes := providerStorage{storage.NewStorageWithClients(groups, clients), groups}, http.NewServeMux()
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	handler, err := op.NewProvider(&op.Config{CodeMethodS256: true}, kept, op.StaticIssuer(server.URL),
		op.WithAllowInsecure(), op.WithLogger(slog.New(slog.DiscardHandler)))
	harness.Must(t, err)
	routes.Handle("/", handler)
	routes.HandleFunc("/arrived", func(http.ResponseWriter, *http.Request) {})
	routes.HandleFunc("/login/username", func(w http.ResponseWriter, r *http.Request) {
		account, err := r.Cookie("account")
		if id := r.FormValue("authRequestID"); err == nil && kept.CheckUsernamePassword(account.Value, "", id) == nil {
			http.Redirect(w, r, "/authorize/callback?id="+id, http.StatusFound)
		}
	})
	return &provider{server, t}
}

// browse follows a link as an account, and returns where it ends and what it says.
func (p *provider) browse(account, link string) (*url.URL, string) {
	jar, _ := cookiejar.New(nil) // it fails only for its options
	home, _ := url.Parse(p.URL)
	jar.SetCookies(home, []*http.Cookie{{Name: "account", Value: account}})
	response, err := (&http.Client{Jar: jar}).Get(link)
	harness.Must(p.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	harness.Must(p.t, err)
	return response.Request.URL, string(text)
}

// agentToken returns an access token of an account, from the code flow.
func (p *provider) agentToken(account string) string {
	form := url.Values{"client_id": {"agents"}, "redirect_uri": {p.URL + "/arrived"}, "response_type": {"code"}, "scope": {"openid"}}
	arrived, page := p.browse(account, p.URL+"/authorize?"+form.Encode())
	form = url.Values{"grant_type": {"authorization_code"}, "code": {arrived.Query().Get("code")}, "redirect_uri": form["redirect_uri"]}
	request, err := http.NewRequestWithContext(p.t.Context(), http.MethodPost, p.URL+"/oauth/token", strings.NewReader(form.Encode()))
	harness.Must(p.t, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth("agents", url.QueryEscape(clientSecret))
	response, err := http.DefaultClient.Do(request)
	harness.Must(p.t, err)
	defer response.Body.Close()
	var reply map[string]any
	harness.Must(p.t, json.NewDecoder(response.Body).Decode(&reply))
	token, _ := reply["access_token"].(string)
	if token == "" {
		p.t.Fatalf("no token for %s: %v, after %s", account, reply, page)
	}
	return token
}
