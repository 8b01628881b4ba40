// Package signals is the registry of the kinds of information that evidence can
// hold. A pack's requires_signals picks from it.
package signals

import (
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
)

// A Signal is an entry of the registry.
type Signal struct {
	Name string
	// Weight is its share of the closure score, in hundredths. Changing one changes every score.
	Weight  int
	Meaning string
	Fix     string // how to capture it
}

// Registry returns all signals.
func Registry() []Signal {
	return []Signal{
		{"prompt_lineage", 20, "what the agent was asked", "give exec --spec FILE"},
		{"tool_calls", 15, "each call, in order", "run the agent's tools through Gatekeeper"},
		{"tool_io_bodies", 15, "arguments and results in full", "a bundle holds only their hashes; record.content: full keeps them in the journal"},
		{"policy_decisions", 10, "the verdict on each call", "run the agent's tools through Gatekeeper"},
		{"model_identity", 10, "which model acted", "record the run's model"},
		{"rng_seeds", 10, "the seed of the run", "record the run's seed, as soak does"},
		{"workspace_diff", 10, "what changed on disk", "give exec --workspace DIR"},
		{"test_results", 5, "the log of the tests", "give exec --test CMD"},
		{"human_approvals", 5, "which calls an operator confirmed", "run the agent's tools through Gatekeeper"},
	}
}

// Check returns an error for a name that is not in the registry.
func Check(name string) error {
	var names []string
	for _, s := range Registry() {
		names = append(names, s.Name)
	}
	if slices.Contains(names, name) {
		return nil
	}
	return fmt.Errorf("unknown signal %q; did you mean %q? The registry has %s", name, suggest.Nearest(name, names), strings.Join(names, ", "))
}
