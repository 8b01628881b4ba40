package auth

import (
	"crypto/ed25519"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const issuerURL = "https://id.invalid"

// A provider answers as an issuer does, without a network.
type provider struct {
	key     atomic.Pointer[ed25519.PrivateKey]
	down    atomic.Bool
	fetches atomic.Int32
}

func (p *provider) rotate() {
	_, key, _ := ed25519.GenerateKey(nil)
	p.key.Store(&key)
}

func (p *provider) RoundTrip(r *http.Request) (*http.Response, error) {
	var document any = map[string]string{"issuer": issuerURL, "jwks_uri": issuerURL + "/keys"}
	if r.URL.Path == "/keys" {
		p.fetches.Add(1)
		document = jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: p.key.Load().Public()}}}
	}
	w := httptest.NewRecorder()
	if p.down.Load() {
		w.WriteHeader(http.StatusBadGateway)
	}
	err := json.NewEncoder(w).Encode(document)
	return w.Result(), err
}

func (p *provider) token(t *testing.T, more map[string]any) string {
	claims := map[string]any{"iss": issuerURL, "sub": "a", "aud": "https://gate.invalid", "exp": time.Now().Add(48 * time.Hour).Unix()}
	maps.Copy(claims, more)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: *p.key.Load()}, nil)
	if err != nil {
		t.Fatal(err)
	}
	token, err := jwt.Signed(signer).Claims(claims).Serialize()
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func newGuard() (*Guard, *provider) {
	p := &provider{}
	p.rotate()
	return &Guard{
		Next:   http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { w.Header().Set("Caller", Caller(r)) }),
		Tokens: func() (Tokens, bool) { return nil, true },
		Issuer: &Issuer{URL: issuerURL, Client: &http.Client{Transport: p}},
		URL:    "https://gate.invalid", Origins: []string{"https://app.invalid"},
	}, p
}

func request(g *Guard, method, token string, header ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, "/mcp", nil)
	r.Header.Set("Authorization", "bearer "+token)
	for i := 0; i < len(header); i += 2 {
		r.Header.Add(header[i], header[i+1])
	}
	g.ServeHTTP(w, r)
	return w
}

func wantStatus(t *testing.T, g *Guard, token string, status int) {
	t.Helper()
	if w := request(g, http.MethodPost, token); w.Code != status {
		t.Errorf("got %d %s, want %d", w.Code, w.Body, status)
	}
	synctest.Wait()
}

func TestKeysAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, p := newGuard()
		retired := p.token(t, nil)
		wantStatus(t, g, retired, http.StatusOK)
		p.rotate()
		time.Sleep(keysFresh + time.Second)
		wantStatus(t, g, retired, http.StatusOK) // nobody waits for the renewal
		wantStatus(t, g, retired, http.StatusUnauthorized)

		retired = p.token(t, nil)
		p.rotate()
		time.Sleep(3 * keysFresh)
		wantStatus(t, g, retired, http.StatusUnauthorized)

		p.down.Store(true)
		time.Sleep(keysStale / 2)
		wantStatus(t, g, p.token(t, nil), http.StatusOK)
		time.Sleep(keysStale)
		wantStatus(t, g, p.token(t, nil), http.StatusServiceUnavailable)
	})
}

func TestUnknownKeysShareFetches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, p := newGuard()
		foreign := p.token(t, nil)
		p.rotate()
		var requests sync.WaitGroup
		for range 100 {
			requests.Go(func() { request(g, http.MethodPost, foreign) })
			time.Sleep(3 * fetchGap / 100)
		}
		if requests.Wait(); p.fetches.Load() != 4 {
			t.Errorf("%d fetches in three seconds", p.fetches.Load())
		}
	})
}

func TestAnAddressNamesACallerOnlyIfVerified(t *testing.T) {
	g, p := newGuard()
	g.Issuer.Claim = "email"
	for verified, want := range map[any]string{true: "oidc:a@id.invalid", "true": "oidc:a@id.invalid", false: "", nil: ""} {
		token := p.token(t, map[string]any{"email": "a@id.invalid", "email_verified": verified})
		if got := request(g, http.MethodPost, token).Header().Get("Caller"); got != want {
			t.Errorf("verified %v: got %q", verified, got)
		}
	}
}

func TestBrowsersAndRepeatedHeaders(t *testing.T) {
	g, p := newGuard()
	for origin, status := range map[string]int{"https://app.invalid": http.StatusOK, "https://other.invalid": http.StatusUnauthorized} {
		if w := request(g, http.MethodOptions, "", "Origin", origin); w.Code != status {
			t.Errorf("a preflight from %s: %d", origin, w.Code)
		}
	}
	w := request(g, http.MethodPost, "", "Origin", "https://app.invalid")
	if w.Code != http.StatusUnauthorized || !strings.Contains(w.Header().Get("Access-Control-Expose-Headers"), "WWW-Authenticate") {
		t.Errorf("a page cannot read the challenge: %d %v", w.Code, w.Header())
	}
	if w := request(g, http.MethodPost, p.token(t, nil), "Authorization", "Bearer b"); w.Code != http.StatusBadRequest {
		t.Errorf("two tokens: %d", w.Code)
	}
}
