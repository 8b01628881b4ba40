// Package timeline tells a journal's records in words.
package timeline

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An Entry is one record in words. Its text is the agent's in part: escape it.
type Entry struct {
	Label string // a word for what happened; empty for a record that is only bookkeeping
	Text  string
	Tool  string // the tool that it is about, if any
}

// A Teller tells the records of one run, in order. The zero Teller is ready.
type Teller struct {
	tools map[string]string // of calls in flight and of open requests, by record id
}

// Tell returns the entry of the next record.
func (t *Teller) Tell(r *recorder.Record) Entry {
	if t.tools == nil {
		t.tools = map[string]string{}
	}
	switch {
	case r.Call != nil:
		if r.Call.Verdict.Runs() {
			t.tools[r.ID] = r.Call.Name()
		}
		return Entry{string(r.Call.Verdict), call(r.Call), r.Call.Name()}
	case r.Result != nil:
		tool := t.tools[r.Result.Call]
		delete(t.tools, r.Result.Call)
		return Entry{"result", strings.TrimSpace(tool + " " + result(r.Result)), tool}
	case r.Hold != nil:
		t.tools[r.ID] = r.Hold.Name()
		return Entry{"held", fmt.Sprintf("%s as request %.8s%s%s", r.Hold.Name(), r.ID, about(r.Hold.Args), findings(r.Hold.Findings, true)), r.Hold.Name()}
	case r.Answer != nil:
		return Entry{"answer", answer(r.Answer), t.tools[r.Answer.Hold]}
	case r.Checkpoint != nil:
		return Entry{}
	}
	return Entry{Label: string(r.Type), Text: other(r)}
}

func call(c *recorder.Call) string {
	text := c.Name()
	if c.Approval != nil && c.Verdict == recorder.Confirmed {
		text += fmt.Sprintf(" by %s (%s)", c.Approval.By, c.Approval.Via)
	}
	if c.Retry {
		text += " (a retry)"
	}
	if c.Shadow {
		text += " (shadow mode)"
	}
	if c.Origin.Reported != "" {
		text += " (the caller's word: " + c.Origin.Reported + ")"
	}
	return text + about(c.Args) + findings(c.Findings, c.Shadow)
}

func findings(list []recorder.Finding, asking bool) (text string) {
	for _, f := range list {
		if f.Effect != "confirm" || asking {
			text += fmt.Sprintf("  [%s %s] %s", f.Effect, f.Rule, f.Message)
		}
	}
	return text
}

func result(r *recorder.Result) string {
	text := string(r.Status)
	if r.Code != 0 {
		text += fmt.Sprint(" ", r.Code)
	}
	text += fmt.Sprintf(", %d bytes in %s", r.Body.Size, (time.Duration(r.LatencyMicros) * time.Microsecond).Round(100*time.Microsecond))
	if r.CostMicros > 0 {
		text += ", " + money.Format(r.CostMicros)
	}
	return text + findings(r.Findings, true)
}

func answer(a *recorder.Answer) string {
	verb := "denied"
	if a.Approve {
		verb = "approved"
	}
	text := fmt.Sprintf("request %.8s %s by %s (%s)", a.Hold, verb, a.By, a.Via)
	if a.Grant != nil && a.Grant.Until.IsZero() {
		text += ", and the tool for the rest of the run"
	} else if a.Grant != nil {
		text += ", and the tool until " + a.Grant.Until.Local().Format(time.DateTime)
	}
	return text + because(a.Reason)
}

func because(reason string) string {
	if reason == "" {
		return ""
	}
	return ": " + reason
}

func policy(p *recorder.Policy) string {
	text := fmt.Sprintf("%s mode, policy %s", p.Mode, p.Hash)
	if p.Shadow {
		text += " in shadow mode"
	}
	for _, pack := range p.Packs {
		text += ", " + pack.Name + "@" + pack.Version
	}
	return text
}

// Budget returns a budget in words.
func Budget(b recorder.Budget) string {
	var limits []string
	if b.Calls != nil {
		limits = append(limits, fmt.Sprint(*b.Calls, " calls"))
	}
	if b.CostMicros != nil {
		limits = append(limits, money.Format(*b.CostMicros))
	}
	return cmp.Or(strings.Join(limits, " and "), "unlimited")
}

func other(r *recorder.Record) string {
	switch {
	case r.Open != nil:
		return fmt.Sprintf("part %d, %s", r.Open.Part, policy(&r.Open.Policy))
	case r.Policy != nil:
		return policy(r.Policy)
	case r.Reject != nil:
		return "a message was refused: " + r.Reject.Reason
	case r.Revoke != nil:
		return fmt.Sprintf("grant %.8s by %s", r.Revoke.Grant, r.Revoke.By)
	case r.Halt != nil:
		return "by " + cmp.Or(r.Halt.By, r.Halt.Rule) + because(r.Halt.Reason)
	case r.Resume != nil && r.Resume.Budget != recorder.Budget{}:
		return "by " + r.Resume.By + ", with a budget of " + Budget(r.Resume.Budget) + because(r.Resume.Reason)
	case r.Resume != nil:
		return "by " + r.Resume.By + because(r.Resume.Reason)
	case r.Artifact != nil:
		return strings.TrimSpace(fmt.Sprintf("%s, %d bytes  %s", r.Artifact.Kind, r.Artifact.Content.Size, Line(r.Artifact.Content.Text)))
	case r.Meta != nil:
		return meta(r.Meta)
	case r.Outcome != nil:
		return r.Outcome.Status
	case r.Snapshot != nil:
		return fmt.Sprintf("%d files of %s", r.Snapshot.Files, r.Snapshot.Workspace)
	case r.Rollback != nil && r.Rollback.Verified:
		return fmt.Sprintf("%d paths restored and checked (%s)", r.Rollback.Changed, r.Rollback.Trigger)
	case r.Rollback != nil:
		return fmt.Sprintf("PARTIAL: %d paths were not restored (%s)", len(r.Rollback.Failed), r.Rollback.Trigger)
	case r.Notice != nil:
		return r.Notice.Kind + ": " + r.Notice.Message
	case r.Seal != nil:
		s := r.Seal.State
		return fmt.Sprintf("part %d; so far calls: %d, violations: %d, cost: %s", s.Part, s.Calls, s.Violations, money.Format(s.CostMicros))
	}
	return "a type of record that this release does not know"
}

func meta(m *recorder.Meta) string {
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(m.Values)) {
		parts = append(parts, key+"="+m.Values[key])
	}
	if m.Owner != "" {
		parts = append(parts, "to be sealed by "+string(m.Owner))
	}
	return strings.Join(parts, ", ")
}
