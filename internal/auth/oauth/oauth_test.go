package oauth

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/iotest"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t *testing.T) *recorder.Store {
	store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	must(t, err)
	return store
}

type fields = map[string]any

// A scene is a server that is its own provider. "BASE" in a text stands for its origin.
type scene struct {
	resource, provider fields // changes to good metadata
	legacy             bool   // it has no metadata of its own
	key                string // what its key file holds
	back               string // more for the browser's return
	in                 SignIn
	want               string // in the error, or else in the request for the token
}

func (s scene) play(t *testing.T) (got string) {
	resource := fields{"resource": "BASE/mcp", "authorization_servers": []string{"BASE/tenant"}}
	provider := fields{
		"issuer": "BASE/tenant", "authorization_endpoint": "BASE/authorize?kept=1", "token_endpoint": "BASE/token",
		"registration_endpoint": "BASE/register", "code_challenge_methods_supported": []string{"S256"},
	}
	maps.Copy(resource, s.resource)
	maps.Copy(provider, s.provider)
	documents := map[string]fields{
		"/.well-known/oauth-protected-resource": resource, "/tenant/.well-known/openid-configuration": provider,
		"/register": {"client_id": "registered"}, "/token": {"access_token": "a", "token_type": "bearer", "expires_in": "60"},
	}
	if s.legacy {
		delete(documents, "/.well-known/oauth-protected-resource")
		provider["issuer"], documents["/.well-known/oauth-authorization-server"] = "BASE", provider
	}
	asked := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/token" {
			user, password, _ := r.BasicAuth()
			body, _ := io.ReadAll(r.Body)
			asked <- fmt.Sprintf("%s:%s %s", user, password, body)
		}
		if text, _ := json.Marshal(documents[r.URL.Path]); documents[r.URL.Path] != nil {
			fmt.Fprint(w, strings.ReplaceAll(string(text), "BASE", "http://"+r.Host))
		} else {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer server.Close()
	in := s.in
	in.Store, in.URL, in.Client = newStore(t), server.URL+"/mcp", server.Client()
	if s.key != "" {
		must(t, os.CopyFS(in.Store.Home(), fstest.MapFS{state.LoginKey: {Data: []byte(s.key)}}))
	}
	in.Visit = func(link string) {
		if s.key != "" {
			t.Error("the user is sent to sign in, though the token cannot be kept")
		}
		u, err := url.Parse(link)
		must(t, err)
		for _, query := range []string{"?code=stray&state=other", "?state=" + u.Query().Get("state") + cmp.Or(s.back, "&code=c")} {
			response, err := http.Get(u.Query().Get("redirect_uri") + strings.ReplaceAll(query, "BASE", server.URL))
			must(t, err)
			response.Body.Close()
		}
	}
	err := in.Run(t.Context())
	if SignedIn(in.Store, in.URL) != (err == nil) || SignedIn(in.Store, server.URL) {
		t.Error("the store does not hold just the login that was made")
	}
	if err != nil {
		return err.Error()
	}
	return <-asked
}

func TestSignIn(t *testing.T) {
	known := SignIn{ClientID: "known", ClientSecret: "s:1"}
	for name, s := range map[string]scene{
		"a registered client":      {want: ": client_id=registered&code=c&code_verifier="},
		"revision 2025-03-26":      {legacy: true, want: "%2Fcallback&resource=http"},
		"a known client":           {in: known, want: "known:s%3A1 code=c"},
		"a secret in the form":     {in: known, provider: fields{"token_endpoint_auth_methods_supported": []string{"client_secret_post"}}, want: "client_secret=s%3A1"},
		"the right issuer returns": {back: "&code=c&iss=BASE/tenant", want: "code=c"},
		"another issuer returns":   {back: "&code=c&iss=BASE/other", want: "came back from the issuer"},
		"no issuer returns":        {provider: fields{"authorization_response_iss_parameter_supported": true}, want: "came back from the issuer"},
		"the user declines":        {back: "&error=access_denied", want: "said no: access_denied"},
		"another's resource":       {resource: fields{"resource": "BASE/mc"}, want: "that of another server"},
		"another's metadata":       {provider: fields{"issuer": "BASE/other"}, want: "names another issuer"},
		"a key that is too short":  {key: "short", want: "under 32 characters"},
		"no provider":              {resource: fields{"authorization_servers": nil}, want: "under headers"},
		"no PKCE":                  {provider: fields{"code_challenge_methods_supported": []string{"plain"}}, want: "PKCE"},
		"no registration":          {provider: fields{"registration_endpoint": ""}, want: "client_id: ID"},
		"a link that is no page":   {provider: fields{"authorization_endpoint": "file:///page"}, want: "not an https URL"},
	} {
		t.Run(name, func(t *testing.T) {
			if got := s.play(t); !strings.Contains(got, s.want) {
				t.Errorf("got %q, want %q in it", got, s.want)
			}
		})
	}
}

func TestCheckURL(t *testing.T) {
	for address, want := range map[string][2]bool{ // when named by a remote party, and by a local one
		"https://id.invalid/a": {true, true}, "http://id.invalid": {}, "http://localhost.id.invalid": {}, "https:///a": {},
		"http://127.0.0.1:1": {false, true}, "https://[::1]": {false, true}, "https://LOCALHOST": {false, true},
	} {
		if got := [2]bool{CheckURL(address, false) == nil, CheckURL(address, true) == nil}; got != want {
			t.Errorf("%s: %v, want %v", address, got, want)
		}
	}
}

func TestBearerChallenge(t *testing.T) {
	got := bearerChallenge(http.Header{"Www-Authenticate": {
		`Basic realm="x", scope=no, bearer error_description="a \"b\", scope=no", Scope="read write"`, `resource_metadata=https://a.invalid/m, DPoP scope=no`,
	}})
	if want := map[string]string{"error_description": `a "b", scope=no`, "scope": "read write", "resource_metadata": "https://a.invalid/m"}; !maps.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestLoginOfVersion1(t *testing.T) {
	store := newStore(t)
	must(t, os.CopyFS(store.Home(), os.DirFS("testdata/v1")))
	v := vault{store, canonical("HTTPS://Example.com:443/mcp/")}
	if l, err := v.load(); err != nil || l == nil || l.Access != "access" || l.Refresh != "refresh" || l.ClientID != "client" || !passed(l.Expires) {
		t.Fatalf("%+v, %v", l, err)
	}
	stored, err := store.Files().Get(v.file())
	must(t, err)
	other := vault{store, canonical("https://example.com/mcp?tenant=2")}
	must(t, store.Files().Put(other.file(), stored))
	if _, err := other.load(); err == nil {
		t.Error("a login opens for another URL")
	}
	must(t, os.Remove(v.keyPath()))
	if _, err := v.load(); err == nil || !strings.Contains(err.Error(), "logins.key") {
		t.Errorf("without the key: %v", err)
	}
}

func TestMasker(t *testing.T) {
	const secret, text, want = "abab1", "ab abab1abab1 ababab1 aba", "ab ********** ab***** aba"
	for _, source := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text)), iotest.DataErrReader(strings.NewReader(text))} {
		must(t, iotest.TestReader(&masker{ReadCloser: io.NopCloser(source), secret: []byte(secret)}, []byte(want)))
	}
	// An event goes on before anything more has come.
	event := io.MultiReader(strings.NewReader("data: ab\n\n"), iotest.ErrReader(io.ErrNoProgress))
	if n, err := (&masker{ReadCloser: io.NopCloser(event), secret: []byte(secret)}).Read(make([]byte, 64)); n != 10 || err != nil {
		t.Errorf("read %d bytes, %v", n, err)
	}
}

func TestAServerThatRefusesEveryTokenCausesOneRefresh(t *testing.T) {
	var refreshes atomic.Int32
	var accepts atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/token" {
			fmt.Fprintf(w, `{"access_token":"a%d"}`, refreshes.Add(1))
		} else if !accepts.Load() {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer server.Close()
	v := vault{newStore(t), canonical(server.URL)}
	must(t, v.makeKey())
	stored, err := v.seal(&login{TokenURL: server.URL + "/token", Access: "a0", Refresh: "r"})
	must(t, err)
	must(t, v.store.Files().Put(v.file(), stored))
	client := http.Client{Transport: NewTransport(server.Client().Transport, v.store, server.URL, "gatekeeper login s")}
	for i, want := range []string{"repeat the call, 1", "401 Unauthorized, 1", "401 Unauthorized, 1", "200 OK, 1", "repeat the call, 2"} {
		accepts.Store(strings.HasPrefix(want, "200"))
		response, err := client.Post(server.URL, "application/json", strings.NewReader(`{"method":"tools/call"}`))
		got := fmt.Sprint(err)
		if err == nil {
			got = response.Status
			response.Body.Close()
		}
		if got = fmt.Sprint(got, ", ", refreshes.Load()); !strings.HasSuffix(got, want) {
			t.Errorf("call %d and the refreshes: %s, want %s", i, got, want)
		}
	}
}
