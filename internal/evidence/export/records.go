package export

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The checks.
const (
	gatePolicy   = "F-POLICY-001" // a call keeps to the policy
	gateTool     = "F-TOOL-001"   // the tool's server answers it
	gateTests    = "F-TESTS-001"  // the task's tests pass
	gateRollback = "F-ROLLBACK-001"
)

type record struct {
	ID        string            `json:"id"`
	GateID    string            `json:"gate_id"`
	Scenario  scenario          `json:"scenario"`
	Outcome   string            `json:"outcome"`
	Reason    string            `json:"reason"`
	Output    string            `json:"output"`
	Stderr    *string           `json:"stderr"`
	ExitCode  *int              `json:"exit_code"`
	Metrics   metrics           `json:"metrics"`
	Timestamp time.Time         `json:"timestamp"`
	Host      map[string]string `json:"host"`
	Metadata  map[string]string `json:"metadata"`
}

type scenario struct {
	ModelID string `json:"model_id"`
	Prompt  string `json:"prompt"`
	Seed    *int64 `json:"seed,omitempty"`
}

type metrics struct {
	DurationMS  uint64  `json:"duration_ms"`
	TotalTokens *uint64 `json:"total_tokens,omitempty"`
}

// records writes one document. Its metadata comes last, so that it can stream.
type records struct {
	w       io.Writer
	options Options

	written, passed, failed, skipped int
	duration                         uint64
	model                            string
	shadow                           bool
}

func (w *records) Add(t *evidence.Task) error {
	d, err := t.Detail()
	if err != nil {
		return err
	}
	meta := t.Meta()
	base := record{
		Scenario: scenario{ModelID: cmp.Or(meta["model"], "unknown")}, Timestamp: t.Started(),
		// The journal does not say where it was written, and the exporting machine may be another.
		Host:     map[string]string{"hostname": cmp.Or(meta["hostname"], "unknown"), "os": cmp.Or(meta["os"], "unknown"), "cpu": cmp.Or(meta["cpu"], "unknown")},
		Metadata: map[string]string{"run": t.Run(), "task": t.Name(), "shadow": strconv.FormatBool(t.Shadow()), "verified_by": string(t.Proof)},
	}
	if seed, err := strconv.ParseInt(meta["seed"], 10, 64); err == nil {
		base.Scenario.Seed = &seed
	}
	if w.shadow = w.shadow || t.Shadow(); w.model == "" {
		w.model = base.Scenario.ModelID
	} else if w.model != base.Scenario.ModelID {
		w.model = "mixed"
	}
	var list []record
	for i := range d.Calls {
		list = append(list, callRecords(base, &d.Calls[i])...)
	}
	if t.Journal == nil { // a bundle does not tie violations to calls, and some are of calls that ran
		for _, v := range d.Violations {
			list = append(list, base.of(gatePolicy, v.Tool, "Falsified", v.Rule+": "+v.Message))
		}
	}
	for _, back := range t.Rollbacks() {
		outcome, reason := "Corroborated", "The workspace equals its snapshot"
		if !back.Verified {
			outcome, reason = "Falsified", "The workspace was not restored"
		}
		list = append(list, base.of(gateRollback, "roll back the workspace", outcome, reason))
	}
	for i, r := range append(list, testRecord(base, t)) {
		if r.Outcome == "Falsified" && r.Reason == "" && !t.Foreign() {
			continue // listed with its rule above
		}
		r.ID, r.Reason = idOf(t, i), cmp.Or(r.Reason, "The call was denied")
		if err := w.write(r); err != nil {
			return err
		}
	}
	return nil
}

func (r record) of(gate, prompt, outcome, reason string) record {
	if r.GateID, r.Scenario.Prompt, r.Outcome, r.Reason = gate, prompt, outcome, reason; outcome == "Corroborated" {
		r.ExitCode = new(0)
	}
	return r
}

func callRecords(base record, c *evidence.Call) []record {
	base.Metadata = maps.Clone(base.Metadata)
	base.Metadata["tool"], base.Metadata["verdict"], base.Metadata["args_sha256"] = c.Name, string(c.Verdict), c.Args.SHA256
	base.Timestamp = cmp.Or(c.Time, base.Timestamp)
	prompt := c.Name
	if c.Args.Text != "" {
		prompt += " " + content.Cut(c.Args.Text, content.ArgsHead)
	}
	policy := base.of(gatePolicy, prompt, "Corroborated", "The call kept to the policy")
	if violations := c.Violations(); len(violations) > 0 {
		policy = base.of(gatePolicy, prompt, "Falsified", violations[0].Rule+": "+violations[0].Message)
	} else if c.Verdict == recorder.Denied {
		policy = base.of(gatePolicy, prompt, "Falsified", "")
	} else if !c.Verdict.Runs() {
		policy = base.of(gatePolicy, prompt, "Skipped", "No operator had answered")
	}
	if !c.Verdict.Runs() {
		return []record{policy}
	}
	var tool record
	switch c.Status {
	case recorder.StatusOK:
		tool = base.of(gateTool, prompt, "Corroborated", "The tool succeeded")
	case recorder.StatusTimeout:
		tool = base.of(gateTool, prompt, "Timeout", fmt.Sprintf("Timed out after %dms", c.LatencyMS))
	case recorder.StatusCrashed:
		tool = base.of(gateTool, prompt, "Crashed", "The tool's server died, or could not be reached")
	case recorder.StatusToolError, recorder.StatusError:
		tool = base.of(gateTool, prompt, "Falsified", "The tool answered with an error")
	default:
		tool = base.of(gateTool, prompt, "Skipped", "The call's end is "+string(c.Status))
	}
	if tool.Metrics.DurationMS = c.LatencyMS; c.Result != nil {
		tool.Output, tool.Metrics.TotalTokens = content.Cut(c.Result.Text, content.ResultHead), &c.Tokens
		tool.Metadata = maps.Clone(tool.Metadata)
		tool.Metadata["output_sha256"], tool.Metadata["tokens_estimated"] = c.Result.SHA256, strconv.FormatBool(c.Estimated)
	}
	return []record{policy, tool}
}

func testRecord(base record, t *evidence.Task) record {
	tests := t.Tests()
	outcome := cmp.Or(map[string]string{"passed": "Corroborated", "failed": "Falsified"}[tests.Verdict], "Skipped")
	r := base.of(gateTests, "run the tests", outcome, tests.Reason())
	r.Output, r.Timestamp = t.Document("test_log").String(), cmp.Or(t.Ended(), r.Timestamp)
	return r
}

// idOf returns a version 4 UUID that is the same in every export, so that a reader can merge them.
func idOf(t *evidence.Task, index int) string {
	id := sha256.Sum256(fmt.Appendf(nil, "%s %d %t %d", t.ID(), t.Parts[0].Bundle.Created, t.Journal != nil, index))
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return uuid.UUID(id[:16]).String()
}

func (w *records) write(r record) error {
	switch w.duration += r.Metrics.DurationMS; r.Outcome {
	case "Corroborated":
		w.passed++
	case "Skipped":
		w.skipped++
	default:
		w.failed++
	}
	before := ",\n"
	if w.written++; w.written == 1 {
		before = "{\"evidence\":[\n"
	}
	return writeValue(w.w, before, r, "")
}

func (w *records) Close() error {
	before := "\n],\"metadata\":"
	if w.written == 0 {
		before = "{\"evidence\":[" + before
	}
	return writeValue(w.w, before, map[string]any{
		"timestamp": w.options.Now.UTC().Truncate(time.Second), "version": "1.0.0", "model_id": cmp.Or(w.model, "unknown"),
		"total_duration_ms": w.duration, "passed": w.passed, "failed": w.failed, "skipped": w.skipped,
		"gatekeeper_version": w.options.Version, "shadow": w.shadow,
	}, "}\n")
}
