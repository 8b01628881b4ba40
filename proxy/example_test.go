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
	"github.com/gatekeeper/gatekeeper/proxy"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A proxy in a program of one's own, and the record of what it did.
func ExampleServeStdio() {
	server := httptest.NewServer(http.NotFoundHandler()) // the one call never reaches it
	defer server.Close()
	home, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(home)
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	check(err)
	defer store.Close()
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

	for record, err := range store.Records("task-1", 0) {
		if check(err); record.Call != nil {
			fmt.Println(record.Call.Name(), record.Call.Verdict)
		}
	}
	// Output: notes/delete_all deny
}

// A proxy for agents on HTTP, which all share one run.
func ExampleHandler() {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"result":{"content":[]}}`)
	}))
	defer server.Close()
	home, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(home)
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	check(err)
	defer store.Close()
	gate, err := enforce.New(context.Background(), store, enforce.Policy{Deny: []string{"delete_*"}}, enforce.Events{})
	check(err)
	defer gate.Close()
	run, err := gate.Join("task-1", recorder.OwnerProxy)
	check(err)
	defer run.Close()

	handler, err := proxy.NewHandler(proxy.Options{
		Server: proxy.Server{Name: "notes", URL: server.URL},
		Gate:   func(string) *enforce.Gate { return gate },
		Run:    func(proxy.Client) (*enforce.Run, func(), error) { return run, func() {}, nil },
	}, proxy.HTTPOptions{})
	check(err)
	front := httptest.NewServer(handler)
	defer front.Close()
	defer handler.Shutdown(context.Background())

	for _, tool := range []string{"list_notes", "delete_all"} {
		call := `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"` + tool + `"}}`
		response, err := front.Client().Post(front.URL, "application/json", strings.NewReader(call))
		check(err)
		answer, err := io.ReadAll(response.Body)
		check(err)
		response.Body.Close()
		fmt.Println(tool, "refused:", strings.Contains(string(answer), `"isError":true`))
	}
	// Output:
	// list_notes refused: false
	// delete_all refused: true
}
