package rego_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gatekeeper/gatekeeper/rego"
)

// The Gate works out a call's facts. Here they are given.
func Example() {
	ctx := context.Background()
	engine, err := rego.Load(ctx, []rego.Source{{Ref: "egress", Params: []byte(`{"allowed_hosts": ["example.com"]}`)}})
	if err != nil {
		log.Fatal(err)
	}
	findings, err := engine.Judge(ctx, rego.Input{Tool: "fetch", Facts: rego.Facts{Hosts: []rego.Host{{Name: "example.org", Class: "public"}}}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(findings[0].Effect, findings[0].Rule)
	// Output: deny egress@1.0.0:host-not-allowed
}
