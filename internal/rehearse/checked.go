package rehearse

import (
	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Checked is what `policy check --json` prints.
type Checked struct {
	SchemaVersion int `json:"schema_version"`
	enforce.Explanation
	Facts   Facts           `json:"facts"`
	Groups  []string        `json:"groups,omitempty"`
	Sources []config.Origin `json:"sources,omitempty"`
}

// Facts are what was read from the arguments of a call.
type Facts struct {
	Paths    []rego.Path    `json:"paths"`
	Commands []rego.Command `json:"commands"`
	Hosts    []rego.Host    `json:"hosts"`
	Secrets  []string       `json:"secrets"` // their kinds
	Risks    []rego.Risk    `json:"risks,omitempty"`
}

// Describe adds the facts of a call to the answer that [Stage.Ask] gave.
func Describe(q Question, e enforce.Explanation) Checked {
	f := &e.Facts
	facts := Facts{listOf(f.Paths), listOf(f.Commands), listOf(f.Hosts), []string{}, f.Risks}
	for _, match := range secrets.Find(string(q.Args)) {
		facts.Secrets = append(facts.Secrets, match.Kind)
	}
	return Checked{SchemaVersion: 1, Explanation: e, Facts: facts}
}
