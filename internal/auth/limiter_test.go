package auth

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func requestFrom(g *Guard, address, token string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/mcp", nil)
	r.RemoteAddr = address
	r.Header.Set("Authorization", "Bearer "+token)
	g.ServeHTTP(w, r)
	return w
}

func TestFailedSignInsAreLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, p := newGuard()
		long, _ := NewToken()
		tokens := Tokens{}
		for _, token := range []string{long, "used", "unused"} {
			tokens[sha256.Sum256([]byte(token))] = token
		}
		g.Tokens = func() (Tokens, bool) { return tokens, true }
		want := func(address, token string, status int) {
			t.Helper()
			if w := requestFrom(g, address, token); w.Code != status {
				t.Errorf("%.20q from %s: got %d, want %d", token, address, w.Code, status)
			}
		}
		const noisy = "[2001:db8::1]:1"
		want(noisy, "used", http.StatusOK)
		for i := range 10 {
			want(fmt.Sprintf("[2001:db8::%d]:%d", i, i), "wrong", http.StatusUnauthorized)
		}
		for _, token := range []string{"wrong", "unused", long + "x", "a.b." + long, strings.Repeat("x", 20<<10)} {
			want(noisy, token, http.StatusTooManyRequests)
		}
		if after := requestFrom(g, noisy, "wrong").Header().Get("Retry-After"); after != "6" {
			t.Errorf("Retry-After is %q", after)
		}

		for _, token := range []string{long, "used", p.token(t, nil)} {
			want(noisy, token, http.StatusOK)
		}
		want(noisy, "", http.StatusUnauthorized)
		want(noisy, p.token(t, map[string]any{"exp": 1}), http.StatusUnauthorized)
		want("[2001:db8:1::1]:1", "wrong", http.StatusUnauthorized)
		want("192.0.2.1:1", "unused", http.StatusOK)

		time.Sleep(6 * time.Second)
		want(noisy, "wrong", http.StatusUnauthorized)
		want(noisy, "wrong", http.StatusTooManyRequests)
	})
}

func TestLimiterIsBounded(t *testing.T) {
	var l Limiter
	for i := range 2 * maxTracked {
		r := &http.Request{RemoteAddr: fmt.Sprintf("10.0.%d.%d:1", i>>8, i&255)}
		for _, right := range []bool{true, false} {
			if wait := l.Try(r, r.RemoteAddr, func() bool { return right }); wait != 0 {
				t.Fatalf("%s must wait for the failures of others", r.RemoteAddr)
			}
		}
	}
	if len(l.clear) != maxTracked || len(l.proven) != maxTracked {
		t.Errorf("it holds %d addresses and %d tokens", len(l.clear), len(l.proven))
	}
}

func TestNoMetadataWithoutAnIssuer(t *testing.T) {
	g, _ := newGuard()
	g.Issuer = nil
	for _, path := range []string{metadataPath, metadataPath + "/mcp"} {
		w := httptest.NewRecorder()
		g.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		if w.Code != http.StatusNotFound {
			t.Errorf("%s: %d %s", path, w.Code, w.Body)
		}
	}
	challenge := request(g, http.MethodPost, "wrong").Header().Get("WWW-Authenticate")
	if !strings.HasPrefix(challenge, `Bearer realm="Gatekeeper", error="invalid_token"`) {
		t.Errorf("the challenge is %s", challenge)
	}
}
