package enforce

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// BenchmarkCall is the Gate's share of a call, for profiling. The targets are in ../bench.
func BenchmarkCall(b *testing.B) {
	for name, args := range map[string]string{
		"text":  `{"text":"` + strings.Repeat("some words ", 18) + `"}`,
		"shell": `{"command":"cd src && git status --short | head -5 && go test ./... > /tmp/test.log"}`,
		"large": `{"text":"` + strings.Repeat("some words ", 1<<20/11) + `"}`,
	} {
		b.Run(name, func(b *testing.B) {
			store, err := recorder.OpenStore(recorder.Options{Home: b.TempDir()})
			must(b, err)
			gate, err := New(b.Context(), store, Policy{Packs: []rego.Source{{Ref: "baseline"}}}, Events{})
			must(b, err)
			run, err := gate.Join("r", recorder.OwnerHook)
			must(b, err)
			c, result := call("t", args), ok(args)
			c.Origin = recorder.Origin{Transport: "pipe", Upstream: "pipe", Protocol: "2025-11-25", RequestID: "1"}
			b.ReportAllocs()
			for b.Loop() {
				d := run.Admit(b.Context(), c)
				if d.Verdict != recorder.Allowed {
					b.Fatal(d.Message)
				}
				run.Finish(b.Context(), d, result)
			}
			must(b, run.Close())
		})
	}
}
