package otelbridge_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A run with one denied call becomes two spans: the run's, and the call's.
func ExampleExport() {
	ctx := context.Background()
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		fmt.Println(r.Method, r.URL.Path)
	}))
	defer collector.Close()
	home, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(home)
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	check(err)
	defer store.Close()

	gate, err := enforce.New(ctx, store, enforce.Policy{Deny: []string{"delete_*"}}, enforce.Events{})
	check(err)
	defer gate.Close()
	run, err := gate.Join("task-1", recorder.OwnerProxy)
	check(err)
	run.Admit(ctx, &enforce.Call{Tool: "delete_file", Args: []byte(`{"path":"notes.txt"}`)})
	check(run.Close())

	report, err := otelbridge.Export(ctx, store, "task-1", otelbridge.Options{Endpoint: collector.URL})
	check(err)
	fmt.Println(report.MappingLoss.Spans.Acknowledged, "spans")
	for _, loss := range report.MappingLoss.WithheldValues {
		fmt.Println("withheld:", loss.Field, loss.Reason)
	}
	// Output:
	// POST /v1/traces
	// 2 spans
	// withheld: call.args.text not_recorded
}
