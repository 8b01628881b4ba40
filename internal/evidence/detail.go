package evidence

import (
	"errors"
	"fmt"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Detail is what a task did, call by call.
type Detail struct {
	Calls      []Call
	Prompts    []Prompt
	Events     []Event
	Violations []recorder.Violation
	// ViolationCount exceeds len(Violations) if a bundle alone lists only the first.
	ViolationCount int
}

// A Call is a decision with its result. From a bundle alone, Seq, ID, Time and
// Findings are empty, the status is unknown, and hashes are their first 8 bytes.
type Call struct {
	Seq        uint64             `json:"seq,omitempty"`
	ID         string             `json:"id,omitempty"`
	Time       time.Time          `json:"time,omitzero"`
	Name       string             `json:"name"`
	Server     string             `json:"server,omitempty"`
	Tool       string             `json:"tool"`
	Verdict    recorder.Verdict   `json:"verdict"`
	Shadow     bool               `json:"shadow,omitempty"`
	ApprovedBy string             `json:"approved_by,omitempty"`
	Status     recorder.Status    `json:"status,omitempty"` // empty if it did not run
	Args       recorder.Content   `json:"args"`
	Result     *recorder.Content  `json:"result"` // nil if none was seen
	LatencyMS  uint64             `json:"latency_ms"`
	CostMicros uint64             `json:"cost_micros"`
	Tokens     uint64             `json:"tokens"`
	Estimated  bool               `json:"tokens_estimated,omitempty"`
	Findings   []recorder.Finding `json:"findings,omitempty"` // on the call, then on its result
}

// Violations returns those of the call's findings that are.
func (c *Call) Violations() (list []recorder.Finding) {
	for _, f := range c.Findings {
		if f.Violation() {
			list = append(list, f)
		}
	}
	return list
}

// An Event is what happened between calls: a halt, a resume, a new budget or policy, an answer or a notice.
// A bundle alone has none.
type Event struct {
	Seq   uint64    `json:"seq"`
	Time  time.Time `json:"time"`
	After int       `json:"after_calls"` // how many came before it
	Kind  string    `json:"kind"`        // its record's type
	Text  string    `json:"text"`
}

// A Prompt is a spec, and how many calls came before it.
type Prompt struct {
	recorder.Content
	After int
}

// Holds reports whether the text of some content is all there.
func Holds(c *recorder.Content) bool {
	return c != nil && !c.Truncated && (c.Text != "" || c.Size == 0 && c.SHA256 == recorder.Commit(nil).SHA256)
}

// Detail reads the task's calls from its journal, or else from its bundles.
func (t *Task) Detail() (*Detail, error) {
	if t.detail != nil {
		return t.detail, nil
	}
	d := &Detail{Calls: []Call{}, Events: []Event{}, Violations: []recorder.Violation{}}
	if t.Journal == nil {
		d.fromBundles(t)
	} else if err := d.fromJournal(t); err != nil {
		return nil, err
	}
	t.detail = d
	return d, nil
}

func (d *Detail) fromBundles(t *Task) {
	if spec := t.Document("spec"); spec != nil {
		d.Prompts = []Prompt{{Content: spec.Content}}
	}
	for _, p := range t.Parts {
		for _, c := range p.Bundle.Calls {
			call := Call{
				Name: c.Action, Tool: c.Action, Verdict: recorder.Denied, Args: recorder.Content{SHA256: fmt.Sprintf("%x", c.ArgsHash)},
				LatencyMS: uint64(c.LatencyMS), CostMicros: uint64(c.CostMicros), Tokens: uint64(c.Tokens), Estimated: t.TokensEstimated(),
			}
			if c.Check != witness.Denied {
				call.Verdict, call.Status, call.Result = recorder.Allowed, recorder.StatusUnknown, &recorder.Content{SHA256: fmt.Sprintf("%x", c.ResultHash)}
			}
			if c.Check == witness.Confirmed {
				call.Verdict = recorder.Confirmed
			}
			d.Calls = append(d.Calls, call)
		}
	}
	for m := range t.Manifests() {
		d.Violations, d.ViolationCount = append(d.Violations, m.Violations...), d.ViolationCount+m.ViolationCount
	}
}

func (d *Detail) fromJournal(t *Task) error {
	flying, size := map[string]int{}, 0
	for r, err := range t.verified {
		if err != nil {
			return err
		}
		if size += d.add(r, flying); size > archive.MaxJournal {
			return fmt.Errorf("the run's calls are over the limit of %d MiB for a report; `gatekeeper log` prints them", archive.MaxJournal>>20)
		}
	}
	d.ViolationCount = len(d.Violations)
	return nil
}

// verified yields the records that were verified, and not those written since.
// If they are no longer those, it ends with an error.
func (t *Task) verified(yield func(*recorder.Record, error) bool) {
	previous := ""
	for r, err := range t.records {
		if err == nil && r.Prev != previous {
			break
		}
		if !yield(r, err) || err != nil || r.Hash == t.Journal.Head {
			return
		}
		previous = r.Hash
	}
	yield(nil, &recorder.DamageError{Where: archive.Journal, Err: errors.New("it was changed while it was being read")})
}

// holdsBodies reports whether the journal has all arguments and results in full.
func (t *Task) holdsBodies() (bool, error) {
	flying := 0
	for r, err := range t.verified {
		switch {
		case err != nil, r.Call != nil && !Holds(&r.Call.Args), r.Result != nil && !Holds(&r.Result.Body):
			return false, err
		case r.Call != nil && r.Call.Verdict.Runs():
			flying++
		case r.Result != nil:
			flying--
		}
	}
	return flying == 0, nil
}

// add returns about how many bytes it kept.
func (d *Detail) add(r *recorder.Record, flying map[string]int) (size int) {
	switch {
	case r.Artifact != nil && r.Artifact.Kind == "spec":
		d.Prompts = append(d.Prompts, Prompt{r.Artifact.Content, len(d.Calls)})
		return len(r.Artifact.Content.Text)
	case r.Call != nil:
		c := r.Call
		call := Call{
			Seq: r.Seq, ID: r.ID, Time: r.Time, Name: c.Name(), Server: c.Server, Tool: c.Tool,
			Verdict: c.Verdict, Shadow: c.Shadow, Args: c.Args, Findings: c.Findings,
		}
		if c.Verdict.Runs() {
			call.Status, call.CostMicros, flying[r.ID] = recorder.StatusUnknown, c.CostMicros, len(d.Calls)
		}
		if c.Approval != nil && c.Verdict == recorder.Confirmed {
			call.ApprovedBy = c.Approval.By
		}
		d.Calls = append(d.Calls, call)
		d.addViolations(r.Seq, call.Name, c.Findings)
		return 512 + len(c.Args.Text)
	case r.Result != nil:
		call, result := &Call{}, r.Result
		if i, found := flying[result.Call]; found {
			call = &d.Calls[i]
			delete(flying, result.Call)
		}
		call.Status, call.Result, call.Findings = result.Status, new(result.Body), append(call.Findings, result.Findings...)
		call.LatencyMS, call.CostMicros = uint64(max(result.LatencyMicros, 0))/1000, result.CostMicros
		call.Tokens, call.Estimated = result.Tokens, result.Estimated
		d.addViolations(r.Seq, call.Name, result.Findings)
		return len(result.Body.Text)
	case r.Halt != nil, r.Resume != nil, r.Answer != nil, r.Revoke != nil, r.Policy != nil, r.Notice != nil, r.Reject != nil, r.Open != nil && r.Open.Part > 1:
		text := new(timeline.Teller).Tell(r).Text
		d.Events = append(d.Events, Event{r.Seq, r.Time, len(d.Calls), string(r.Type), text})
		return len(text)
	}
	return 0
}

func (d *Detail) addViolations(seq uint64, tool string, findings []recorder.Finding) {
	for _, f := range findings {
		if f.Violation() {
			d.Violations = append(d.Violations, recorder.Violation{Seq: seq, Rule: f.Rule, Severity: "error", Tool: tool, Message: f.Message})
		}
	}
}

// Corrected reports, for each violation, whether the agent corrected itself: a
// later call succeeded, and it did not break that rule again. It needs the journal.
func (d *Detail) Corrected() []bool {
	var lastSuccess uint64
	for i := range d.Calls {
		if c := &d.Calls[i]; c.Status == recorder.StatusOK && len(c.Violations()) == 0 {
			lastSuccess = c.Seq
		}
	}
	last := map[string]uint64{}
	for _, v := range d.Violations {
		last[v.Rule] = v.Seq
	}
	corrected := make([]bool, len(d.Violations))
	for i, v := range d.Violations {
		corrected[i] = v.Seq == last[v.Rule] && v.Seq < lastSuccess
	}
	return corrected
}
