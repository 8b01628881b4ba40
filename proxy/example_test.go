package proxy_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/proxy"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A proxy in a program of one's own, and the spans of what it did.
func ExampleServeStdio() {
	server := httptest.NewServer(http.NotFoundHandler()) // the one call never reaches it
	defer server.Close()
	home, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(home)
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	check(err)
	gate, err := enforce.New(context.Background(), store, enforce.Policy{Deny: []string{"delete_*"}}, enforce.Events{})
	check(err)
	defer gate.Close()
	run, err := gate.Join("task-1", recorder.OwnerProxy)
	check(err)

	agent := strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"delete_all"}}` + "\n")
	check(proxy.ServeStdio(context.Background(), agent, io.Discard, proxy.Options{
		Server: proxy.Server{Name: "notes", URL: server.URL},
		Gate:   func(string) *enforce.Gate { return gate },
		Run:    func(proxy.Client) (*enforce.Run, func(), error) { return run, func() {}, nil },
	}))
	check(run.Close())

	spans, err := otelbridge.Spans(store, "task-1")
	check(err)
	fmt.Println(spans[0].Name, spans[0].Verdict)
	// Output: tools/call delete_all deny
}
