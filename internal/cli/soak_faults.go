package cli

import (
	"context"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// faults returns what injects a soak's faults into a proxy, or nil outside one.
func (s *session) faults() func(context.Context, *enforce.Run, *recorder.Call) recorder.Status {
	return nil
}
