package console

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"
)

func TestFailedSignInsAreLimited(t *testing.T) {
	f := newFixture(t)
	try := func(token string, want int) http.Header {
		t.Helper()
		request, response := httptest.NewRequest(http.MethodGet, "http://localhost/api/v1/me", nil), httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+token)
		if f.handler.ServeHTTP(response, request); response.Code != want {
			t.Errorf("%s: %d %s, want %d", token, response.Code, response.Body, want)
		}
		return response.Header()
	}
	synctest.Test(t, func(*testing.T) {
		for i := range 10 {
			try(fmt.Sprint("guess", i), http.StatusUnauthorized)
		}
		if wait := try("guess", http.StatusTooManyRequests).Get("Retry-After"); wait != "6" {
			t.Errorf("Retry-After is %q", wait)
		}
		try("token", http.StatusTooManyRequests) // a right guess must look like a wrong one
		time.Sleep(6 * time.Second)
		try("token", http.StatusOK)
		try("guess", http.StatusUnauthorized)
		try("guess", http.StatusTooManyRequests)
		try("token", http.StatusOK) // guessing does not shut out an operator who is signed in
	})
}
