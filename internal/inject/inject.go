// Package inject carries a soak's faults to a proxy in a context, so that the
// proxy's exported API has no way to fail a call on purpose.
package inject

import (
	"context"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Fault may delay or fail a tool call that is about to be forwarded. It
// returns "" to forward it, [recorder.StatusToolError] to answer with a failure
// instead, or [recorder.StatusCrashed] to lose the server. ctx ends if the
// client cancels the call or leaves.
type Fault func(ctx context.Context, run *enforce.Run, call *recorder.Call) recorder.Status

type key struct{}

// With returns a context whose calls meet fault, which may be nil.
func With(ctx context.Context, fault Fault) context.Context {
	return context.WithValue(ctx, key{}, fault)
}

// From returns the context's Fault, or nil.
func From(ctx context.Context) Fault {
	fault, _ := ctx.Value(key{}).(Fault)
	return fault
}
