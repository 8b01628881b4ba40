package task

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The kinds of error that keep a task from being judged.
const (
	KindStart       = "subprocess_failed"
	KindTimeout     = "timeout"
	KindBudget      = "time_budget_exceeded"
	KindInterrupted = "interrupted"
	KindIO          = "io_error"
)

// A Result is what `exec --report` writes.
type Result struct {
	SchemaVersion string              `json:"schema_version"`
	Run           string              `json:"run"`
	Outcome       string              `json:"outcome"`
	ExitCode      int                 `json:"exit_code"`
	AgentExit     *int                `json:"agent_exit"`
	TestExit      *int                `json:"test_exit"`
	Error         string              `json:"error,omitempty"`
	ErrorKind     string              `json:"error_kind,omitempty"`
	Calls         int                 `json:"calls"` // judged, whatever the verdict
	CostMicros    uint64              `json:"cost_micros"`
	Violations    int                 `json:"violations"`
	ByRule        map[string]int      `json:"violations_by_rule"`
	HaltedBy      string              `json:"halted_by,omitempty"`
	Rollback      *workspace.Restored `json:"rollback,omitempty"`
	Faults        []string            `json:"-"` // that a soak injected

	failed     map[string]int // calls, by tool
	unanswered int
	hosts      int            // calls that were connections out of a sandbox
	operator   *recorder.Halt // an operator's halt that still holds
}

func newResult(run string) *Result {
	return &Result{SchemaVersion: "exec-v1", Run: run, ByRule: map[string]int{}, failed: map[string]int{}}
}

// fail notes the first thing that went wrong around the agent.
func (r *Result) fail(kind string, code int, message string) {
	if r.Error == "" {
		r.ErrorKind, r.ExitCode, r.Error = kind, code, message
	}
}

// tally counts what the journal holds after a cursor.
func (r *Result) tally(store *recorder.Store, from recorder.Cursor) error {
	flying := map[string]string{}
	for record, err := range store.Records(r.Run, from) {
		var findings []recorder.Finding
		switch {
		case err != nil:
			return err
		case record.Call != nil:
			r.Calls, r.CostMicros, findings = r.Calls+1, r.CostMicros+record.Call.CostMicros, record.Call.Findings
			if record.Call.Origin.Transport == state.SandboxTransport {
				r.hosts++
			}
			if record.Call.Verdict.Runs() {
				flying[record.ID] = record.Call.Name()
			} else if record.Call.Verdict != recorder.Denied {
				r.unanswered++
			}
		case record.Result != nil:
			r.CostMicros, findings = r.CostMicros-min(r.CostMicros, record.Result.Reserved)+record.Result.CostMicros, record.Result.Findings
			if record.Result.Status.Failed() {
				r.failed[flying[record.Result.Call]]++
			}
			delete(flying, record.Result.Call)
		case record.Halt != nil && record.Halt.Rule == "":
			r.operator = record.Halt
		case record.Notice != nil && record.Notice.Kind == charter.FaultNotice:
			r.Faults = append(r.Faults, record.Notice.Message)
		case record.Resume != nil:
			r.operator = nil
		}
		for _, f := range findings {
			if f.Violation() {
				r.Violations++
				r.ByRule[f.Rule]++
			}
		}
	}
	return nil
}

// decide sets the outcome and the exit code.
func (r *Result) decide(hasTests bool) {
	switch {
	case r.Error != "":
		r.Outcome = "error"
		return
	case r.HaltedBy != "":
		r.Outcome, r.ExitCode = "failed", 1
		return
	case !hasTests:
		r.Outcome = "skipped"
	case *r.TestExit == 0:
		r.Outcome = "solved"
	default:
		r.Outcome = "failed"
	}
	if r.ExitCode = *r.AgentExit; r.ExitCode == 0 && (r.Outcome == "failed" || r.Violations > 0) {
		r.ExitCode = 1
	}
}

// facts says what happened, one sentence a line, and never guesses why.
func (r *Result) facts() (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, plain.Line(fmt.Sprintf(format, args...))) }
	if r.Error != "" {
		add("Error: %s.", r.Error)
	}
	if r.HaltedBy != "" {
		add("A violation of %s halted the run. No tests were run.", r.HaltedBy)
	} else if r.AgentExit != nil && r.Error == "" {
		add("The agent exited with code %d.", *r.AgentExit)
	}
	if r.TestExit != nil && r.Error == "" {
		add("The tests exited with code %d.", *r.TestExit)
	} else if r.Outcome == "skipped" {
		add("No --test was given, so nothing says whether the task was solved.")
	}
	if r.operator != nil {
		add("The operator %s halted the run.", r.operator.By)
	}
	if r.Calls == r.hosts && r.AgentExit != nil {
		add("No call passed through Gatekeeper. If the agent used tools, they are unguarded; see `gatekeeper doctor`.")
	}
	ranked := func(counts map[string]int) []string { return MostFirst(counts)[:min(len(counts), 20)] }
	for _, rule := range ranked(r.ByRule) {
		add("%s of %s.", plain.Count(r.ByRule[rule], "violation"), rule)
	}
	for _, tool := range ranked(r.failed) {
		add("%s to %s failed.", plain.Count(r.failed[tool], "call"), tool)
	}
	if len(r.Faults) > 0 {
		add("A soak injected %s.", plain.Count(len(r.Faults), "fault"))
	}
	if r.unanswered > 0 {
		add("%s got no answer from an operator.", plain.Count(r.unanswered, "held call"))
	}
	return lines
}

// MostFirst returns the names of some counts, the highest first.
func MostFirst(counts map[string]int) []string {
	names := slices.Sorted(maps.Keys(counts))
	slices.SortStableFunc(names, func(a, b string) int { return counts[b] - counts[a] })
	return names
}

func (r *Result) totals() string {
	return fmt.Sprintf("%s, %s, %s", plain.Count(r.Calls, "call"), plain.Count(r.Violations, "violation"), money.Format(r.CostMicros))
}

func (r *Result) postmortem() string {
	lines := append([]string{"Outcome: " + r.Outcome + " (" + r.totals() + ")."}, r.facts()...)
	if r.Rollback != nil {
		lines = append(lines, r.Rollback.Headline())
	}
	return strings.Join(lines, "\n") + "\n"
}

// Print tells a person how the task went.
func (r *Result) Print(w io.Writer) {
	headline := r.Outcome
	if headline == "skipped" { // which the formats say of the tests, and a person would take for the agent
		headline = "ended"
	}
	fmt.Fprintf(w, "gatekeeper: run %s: %s (%s)\n", plain.Line(r.Run), headline, r.totals())
	lines := r.facts()
	if r.Rollback != nil {
		lines = append(lines, r.Rollback.Lines()...)
	}
	for _, line := range lines {
		fmt.Fprintln(w, " ", line)
	}
}
