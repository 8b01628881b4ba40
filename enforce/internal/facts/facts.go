// Package facts works out what a call's arguments mean: the paths, commands
// and hosts that they name. It runs nothing and dials nothing. It looks at the
// disk only to follow links and to learn what a path is.
package facts

import (
	"encoding/json"

	"github.com/gatekeeper/gatekeeper/rego"
)

// Facts is what rules see as input.facts.
type Facts = rego.Facts

// An Env is where a call runs.
type Env struct {
	Workspace string // the project; if empty, Cwd
	Cwd       string // where relative paths start; if empty, Workspace
	Home      string
	Temp      string // a temporary folder besides the usual ones; if empty, the system's
}

// Extract returns the facts of a call. The only error is a [*rego.AmbiguousError].
func Extract(_ Env, _ string, _ json.RawMessage) (Facts, error) {
	return Facts{}, nil
}
