// Package report presents runs. It writes the replay and the scorecard as
// self-contained HTML with no script, and words the values that they share with
// the terminal. A [Ledger] ranks the rules that runs have violated.
package report

import (
	"embed"
	"fmt"
	"html/template"
	"io"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/scorecard"
)

//go:embed *.html
var templates embed.FS

func render(w io.Writer, name string, data any) error {
	t, err := template.New(name).Funcs(template.FuncMap{
		"line": plain.Line, "money": money.Format, "hash": Hash, "caveat": Caveat, "rollback": Rollback,
		"text":  func(s string) string { return plain.Block(strings.ReplaceAll(s, "\r\n", "\n")) },
		"rows":  func(r *evidence.Replay) []row { return rows(r, false) },
		"first": func(list []recorder.Violation) []recorder.Violation { return list[:min(len(list), mostNotable)] },
		"halts": halts, "untested": untested, "gist": timeline.Gist, "some": plain.Some,
		"stretches": stretches,
	}).ParseFS(templates, name, "common.html")
	if err != nil {
		return err
	}
	return t.Execute(w, data)
}

// Replay writes the page of one task.
func Replay(w io.Writer, r *evidence.Replay) error { return render(w, "replay.html", r) }

// Scorecard writes the page of a scorecard.
func Scorecard(w io.Writer, s *Scores) error {
	return render(w, "scorecard.html", struct {
		*Scores
		Met     bool
		Metrics []Metric
		Charts  []chart
	}{s, s.Accepted, Metrics(s.Card), charts(s.Weeks)})
}

// A Metric is a row of a scorecard.
type Metric struct{ Name, Value string }

// Metrics returns a scorecard's metrics, under the specification's names.
func Metrics(c *scorecard.Card) []Metric {
	known := func(n int) string {
		if c.Unknown == 0 {
			return fmt.Sprint(n)
		} else if n == 0 {
			return "unknown"
		}
		return fmt.Sprint("at least ", n)
	}
	dollars := func(micros uint64) string { return fmt.Sprintf("%d (%s)", micros, money.Format(micros)) }
	return []Metric{
		{"total_tasks", fmt.Sprint(c.TotalTasks)}, {"solved", fmt.Sprint(c.Solved)}, {"failed", fmt.Sprint(c.Failed)},
		{"skipped", fmt.Sprint(c.Skipped)}, {"errors", fmt.Sprint(c.Errors)},
		{"policy_violations", known(c.PolicyViolations)}, {"rollback_count", known(c.RollbackCount)},
		{"total_cost_microdollars", dollars(c.TotalCost)},
		{"median_latency_ms", fmt.Sprint(c.MedianLatencyMS)}, {"p95_latency_ms", fmt.Sprint(c.P95LatencyMS)},
		{"total_tokens", fmt.Sprint(c.TotalTokens)}, {"total_retries", fmt.Sprint(c.TotalRetries)},
		{"evidence_coverage", fmt.Sprintf("%.2f", c.EvidenceCoverage)}, {"cost_per_solve", dollars(c.CostPerSolveExact)},
		{"solve_rate", fmt.Sprintf("%.2f", c.SolveRate)},
	}
}

// Hash stands for content whose text is not recorded.
func Hash(c recorder.Content) string {
	if c.Size == 0 {
		return fmt.Sprintf("sha256 %.16s", c.SHA256)
	}
	return fmt.Sprintf("sha256 %.16s, %d bytes", c.SHA256, c.Size)
}

// Caveat says how a document's text falls short of the document, or is empty.
func Caveat(d *evidence.Document) string {
	switch {
	case d == nil:
		return "not recorded"
	case !d.Held:
		return "only its hash was recorded: " + Hash(d.Content)
	case d.Truncated:
		return "cut short; the whole has " + Hash(d.Content)
	case d.Text == "":
		return "empty"
	case d.Masked:
		return "secrets in it are masked"
	}
	return ""
}

// Rollback tells a rollback in words.
func Rollback(r recorder.Rollback) string {
	if r.Verified {
		return fmt.Sprintf("restored and checked after %s; paths changed: %d", r.Trigger, r.Changed)
	}
	return fmt.Sprintf("PARTIAL after %s; paths not restored: %d", r.Trigger, len(r.Failed))
}

// A stretch is neighbouring lines of a diff that look alike.
type stretch struct{ Class, Text string }

func stretches(diff string) (list []stretch) {
	start, end := 0, 0
	for line := range strings.Lines(diff) {
		class := map[byte]string{'+': "added", '-': "removed", '@': "meta"}[line[0]]
		if strings.HasPrefix(line, "+++ ") || strings.HasPrefix(line, "--- ") || strings.HasPrefix(line, "diff ") {
			class = "meta"
		}
		if len(list) == 0 || list[len(list)-1].Class != class {
			list, start = append(list, stretch{Class: class}), end
		}
		end += len(line)
		list[len(list)-1].Text = diff[start:end]
	}
	return list
}
