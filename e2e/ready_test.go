package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

//nolint:bodyclose // exchange closes each body
func TestServeIsNotReadyWhileLargeRequestsFillItsRoom(t *testing.T) {
	t.Parallel()
	const large = 8 // of 15 MiB each: they leave less than a message of the 128 MiB
	arrived, proceed := make(chan struct{}, large), make(chan struct{})
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		arrived <- struct{}{}
		<-proceed
		fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"result":{}}`)
	}))
	defer upstream.Close()
	s := harness.New(t)
	v := startServe(t, s, "--config", s.Write("config.yaml", "limits: {message: 16MiB}\n"), "--url", upstream.URL)
	var clients sync.WaitGroup
	defer clients.Wait()
	answer := sync.OnceFunc(func() { close(proceed) })
	defer answer()

	ping := `{"jsonrpc":"2.0","id":1,"method":"ping","params":{"x":"` + strings.Repeat("x", 15<<20) + `"}}`
	for n := range large {
		if response, text := v.exchange(t, "GET", "/readyz", ""); response.StatusCode != http.StatusOK {
			t.Fatalf("with %d requests: %s %s", n, response.Status, text)
		}
		clients.Go(func() { v.exchange(t, "POST", "/mcp", ping) })
		harness.Eventually(t, "the request has reached the server", func() bool { return len(arrived) > n })
	}
	if response, text := v.exchange(t, "GET", "/readyz", ""); response.StatusCode != http.StatusServiceUnavailable || !strings.Contains(text, "large requests") {
		t.Errorf("when full: %s %s", response.Status, text)
	}
	answer()
	harness.Eventually(t, "serve is ready again", func() bool {
		response, _ := v.exchange(t, "GET", "/readyz", "")
		return response.StatusCode == http.StatusOK
	})
}
