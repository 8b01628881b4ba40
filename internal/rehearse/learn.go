package rehearse

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/project"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// headroom is how many times the busiest run's spend a learnt budget allows.
const headroom = 2

// A Lesson is the least that some runs needed.
type Lesson struct {
	SchemaVersion int      `json:"schema_version"`
	Runs          int      `json:"runs"`
	Allow         []string `json:"allow"`
	// Confirmed are those of Allow that an operator had to confirm.
	Confirmed  []string `json:"confirmed"`
	Packs      []string `json:"packs"`       // the built-in packs that the runs had
	OtherPacks []string `json:"other_packs"` // and the names of any others
	Calls      uint64   `json:"max_calls"`
	CostMicros uint64   `json:"max_cost_micros"`
}

// Learn returns a policy that allows the tools which ran in some runs, and no others.
func Learn(store *recorder.Store, runs []string) (*Lesson, error) {
	l := &Lesson{SchemaVersion: 1, Runs: len(runs), Confirmed: []string{}, Packs: []string{}, OtherPacks: []string{}}
	confirmed, packs := map[string]bool{}, map[string]bool{}
	for _, run := range runs {
		state, err := store.State(run)
		if err != nil {
			return nil, err
		}
		l.Calls, l.CostMicros = max(l.Calls, headroom*state.Calls), max(l.CostMicros, headroom*state.CostMicros)
		for _, pack := range state.Policy.Packs {
			packs[pack.Name] = true
		}
		dir := "" // the run's project, or else the working directory
		for r, err := range store.Records(run, 0) {
			if err != nil {
				return nil, fmt.Errorf("run %q: %w", run, err)
			}
			if r.Meta != nil {
				dir = cmp.Or(r.Meta.Values[project.FolderKey], dir)
			}
			if c := r.Call; c != nil && c.Verdict.Runs() && !c.Free {
				for _, entry := range entriesFor(c, dir) {
					confirmed[entry] = confirmed[entry] || c.Verdict == recorder.Confirmed
				}
			}
		}
	}
	if len(confirmed) == 0 {
		return nil, errors.New("no tool ran in those runs, so there is nothing to learn from")
	}
	l.Allow = slices.Sorted(maps.Keys(confirmed))
	for _, glob := range l.Allow {
		if confirmed[glob] {
			l.Confirmed = append(l.Confirmed, glob)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(packs)) {
		if slices.Contains(rego.BuiltIn(), name) {
			l.Packs = append(l.Packs, name)
		} else {
			l.OtherPacks = append(l.OtherPacks, name)
		}
	}
	return l, nil
}

// entriesFor returns patterns that cover a call if its arguments were recorded whole, or else its tool.
func entriesFor(c *recorder.Call, dir string) []string {
	if c.Server != "" {
		return []string{toolglob.Literal(c.Server) + "/" + toolglob.Literal(policyTool(c))}
	}
	if c.Args.Text != "" && !c.Args.Truncated && !c.Args.Masked {
		call := &enforce.Call{Tool: policyTool(c), Args: []byte(c.Args.Text), Dir: dir}
		if entries := enforce.RulesCovering(call, "@read-only-commands"); entries != nil {
			return entries
		}
	}
	return []string{toolglob.Literal(policyTool(c))}
}

// YAML returns the lesson as a config file.
func (l *Lesson) YAML() string {
	quote := func(v any) string {
		text, _ := json.Marshal(v) // strings always encode
		return plain.JSON(string(text))
	}
	var b strings.Builder
	fmt.Fprintf(&b, "# Allows the tools that ran in %d recorded run(s), and no others.\nmode: restricted\nallow:\n", l.Runs)
	for _, glob := range l.Allow {
		b.WriteString("  - " + quote(glob))
		if slices.Contains(l.Confirmed, glob) {
			b.WriteString("  # an operator had to confirm this; here it runs unasked")
		}
		if !isPattern(glob) && vocabulary.RunsCommands(glob) {
			b.WriteString("  # this tool runs commands, so any command passes")
		}
		b.WriteString("\n")
	}
	if len(l.OtherPacks) > 0 {
		fmt.Fprintf(&b, "# The runs also had these packs. Add their paths: %s\n", quote(l.OtherPacks))
	}
	fmt.Fprintf(&b, "packs: %s  # the journal does not hold their parameters\n", quote(l.Packs))
	fmt.Fprintf(&b, "# %d times what the busiest run spent.\nbudget: {calls: %d, cost: %s}\n",
		headroom, l.Calls, strings.TrimPrefix(money.Format(l.CostMicros), "$"))
	return b.String()
}
