package search

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"path"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/export"
)

// PrintRuns prints a table of runs.
func PrintRuns(w io.Writer, runs []Summary) error {
	t := plain.NewTable(w, "RUN", "STARTED", "MODE", "ALLOWED", "VIOLATIONS", "COST", "STATE", "PROJECT", "AGENT", "TASK")
	for _, r := range runs {
		where, who := folderName(r.Project), r.Agent
		if r.Branch != "" {
			where += "@" + r.Branch
		}
		if r.Caller != "" {
			who = strings.TrimSpace(who + " as " + r.Caller)
		}
		t.Row(r.ID, r.Started.Local().Format(time.DateTime), r.Mode, r.Allowed, r.Violations, money.Format(r.CostMicros), r.Status(),
			cmp.Or(where, "-"), cmp.Or(who, "-"), cmp.Or(r.Name, r.Prompt, "-"))
	}
	return t.Flush()
}

// folderName returns the last part of a path, which may be another system's.
func folderName(project string) string {
	if project == "" {
		return ""
	}
	return path.Base(strings.ReplaceAll(project, `\`, "/"))
}

// A Printer prints calls, page by page.
type Printer struct {
	out     *bufio.Writer
	format  string
	printed int
}

// NewPrinter returns a printer of a "table", "json" or "csv". Close it after use.
func NewPrinter(w io.Writer, format string) *Printer {
	return &Printer{out: bufio.NewWriter(w), format: format}
}

// Print prints the next page.
func (p *Printer) Print(calls []Call) (err error) {
	switch p.format {
	case "json":
		err = p.json(calls)
	case "csv":
		err = p.csv(calls)
	default:
		err = p.table(calls)
	}
	p.printed += len(calls)
	return cmp.Or(err, p.out.Flush())
}

// Close ends the output.
func (p *Printer) Close() error {
	if p.format == "json" && p.printed == 0 {
		fmt.Fprintln(p.out, "[]")
	} else if p.format == "json" {
		fmt.Fprintln(p.out, "\n]")
	}
	return p.out.Flush()
}

func (p *Printer) json(calls []Call) error {
	for i := range calls {
		text, err := json.Marshal(&calls[i])
		if err != nil {
			return err
		}
		lead := ","
		if p.printed+i == 0 {
			lead = "["
		}
		fmt.Fprintf(p.out, "%s\n  %s", lead, plain.JSON(string(text)))
	}
	return nil
}

func (p *Printer) csv(calls []Call) error {
	w := csv.NewWriter(p.out)
	w.UseCRLF = true
	if p.printed == 0 {
		_ = w.Write(strings.Fields("time run seq project agent caller tool verdict shadow status approved_by rules summary")) // an error sticks
	}
	for _, c := range calls {
		var rules []string
		for _, f := range c.Findings {
			rules = append(rules, f.Rule)
		}
		row := []string{
			c.Time.UTC().Format(time.RFC3339Nano), c.Run, fmt.Sprint(c.Seq), c.Project, c.Agent, c.Caller, c.Name(), string(c.Verdict),
			fmt.Sprint(c.Shadow), string(c.Status), c.ApprovedBy, strings.Join(rules, " "), c.Summary,
		}
		for i := range row {
			row[i] = export.Cell(row[i])
		}
		_ = w.Write(row) // an error sticks
	}
	w.Flush()
	return w.Error()
}

func (p *Printer) table(calls []Call) error {
	t := plain.NewTable(p.out)
	if p.printed == 0 && len(calls) > 0 {
		t.Row("TIME", "RUN", "PROJECT", "CALLER", "VERDICT", "TOOL", "CALL")
	}
	for _, c := range calls {
		run, verdict, what := c.Run, string(c.Verdict), c.Summary
		if uuid.Validate(run) == nil {
			run = run[:evidence.MinPrefix]
		}
		if c.Shadow {
			verdict += " (shadow)"
		}
		if c.Hashed {
			what = "(hash only)"
		}
		for _, f := range c.Findings {
			if f.Violation() {
				what += "  [" + f.Rule + "]"
			}
		}
		t.Row(c.Time.Local().Format(time.DateTime), run, cmp.Or(folderName(c.Project), "-"), cmp.Or(c.Caller, "-"), verdict, c.Name(), what)
	}
	return t.Flush()
}
