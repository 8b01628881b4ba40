package export

import (
	"encoding/csv"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
)

// A table writes a row for each call.
type table struct{ w *csv.Writer }

func newTable(w io.Writer) table {
	t := table{csv.NewWriter(w)}
	t.w.UseCRLF = true
	_ = t.w.Write([]string{ // an error sticks
		"run", "task", "call", "time", "tool", "verdict", "shadow", "approved_by", "status", "latency_ms", "cost_microdollars",
		"tokens", "tokens_estimated", "rules", "args_sha256", "result_sha256", "verified_by",
	})
	return t
}

func (t table) Add(task *evidence.Task) error {
	d, err := task.Detail()
	if err != nil {
		return err
	}
	run, name, shadow := Cell(task.Run()), Cell(task.Name()), task.Shadow()
	for i, c := range d.Calls {
		var when, result string
		if !c.Time.IsZero() {
			when = c.Time.UTC().Format(time.RFC3339Nano)
		}
		if c.Result != nil {
			result = Cell(c.Result.SHA256)
		}
		var rules []string
		for _, f := range c.Findings {
			rules = append(rules, f.Rule)
		}
		if err := t.w.Write([]string{
			run, name, fmt.Sprint(i + 1), when, Cell(c.Name), Cell(string(c.Verdict)), fmt.Sprint(c.Shadow || shadow && task.Journal == nil),
			Cell(c.ApprovedBy), Cell(string(c.Status)), fmt.Sprint(c.LatencyMS), fmt.Sprint(c.CostMicros), fmt.Sprint(c.Tokens), fmt.Sprint(c.Estimated),
			Cell(strings.Join(rules, " ")), Cell(c.Args.SHA256), result, string(task.Proof),
		}); err != nil {
			return err
		}
	}
	return nil
}

func (t table) Close() error {
	t.w.Flush()
	return t.w.Error()
}

// Cell keeps a spreadsheet from reading users' text as a formula, by an
// apostrophe before it. Some locales split at semicolons, so one can start a cell too.
func Cell(text string) string {
	pieces := strings.Split(plain.Line(text), ";")
	for i, piece := range pieces {
		if strings.IndexAny(strings.TrimLeft(piece, ` "`), "=+-@＝＋－＠") == 0 {
			pieces[i] = "'" + piece
		}
	}
	return strings.Join(pieces, ";")
}
