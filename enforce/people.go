package enforce

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	ruleCallerHalted = "gatekeeper@1:caller-halted"
	ruleByOthers     = "gatekeeper@1:other-approver"

	callerHaltVersion = 1
)

// A callerHalt is the file of a caller that is halted. It lies outside the journals, as it holds for runs that are yet to start.
type callerHalt struct {
	V      int    `json:"v"`
	Caller string `json:"caller"`
	By     string `json:"by"`
	Reason string `json:"reason,omitempty"`
}

func haltFile(caller string) string {
	return state.CallerHalts + "/" + recorder.Commit([]byte(caller)).SHA256
}

// HaltCaller denies every later call of a caller, in all its runs and all processes of the
// store, and those that are held. It reports whether the caller was halted already.
func (o Operator) HaltCaller(caller, reason string) (was bool, err error) {
	if reason, err = cleanReason(reason); err != nil {
		return false, err
	}
	err = o.Store.Files().Edit(haltFile(caller), func(old []byte) ([]byte, error) {
		if was = old != nil; was {
			return nil, nil
		}
		return json.Marshal(callerHalt{callerHaltVersion, caller, o.Name, reason})
	})
	if err != nil {
		return was, err
	}
	held, _ := o.Pending() // one that is missed is denied when it is answered
	for _, w := range held {
		if w.Caller == caller {
			_, _ = o.Answer(w.ID, Reply{Reason: "The caller was halted."})
		}
	}
	if was {
		return true, nil
	}
	return false, o.noteInRunsOf(caller, "halted", reason)
}

// ResumeCaller lifts a caller's halt, and reports whether there was one.
func (o Operator) ResumeCaller(caller string) (was bool, err error) {
	_, err = o.Store.Files().Get(haltFile(caller))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	if err := o.Store.Files().Delete(haltFile(caller)); err != nil {
		return true, err
	}
	return true, o.noteInRunsOf(caller, "resumed", "")
}

// noteInRunsOf records what was done to a caller in its open runs or, if there is none, in its latest.
func (o Operator) noteInRunsOf(caller, done, reason string) error {
	runs, err := o.Store.Runs()
	var noted []string
	var latest recorder.State
	for _, run := range runs {
		if !strings.HasPrefix(run, state.RunPrefix(caller)) {
			continue
		}
		switch s, unread := o.Store.State(run); {
		case unread != nil || s.Caller != caller: // a run that cannot be read takes no call either
		case !s.Sealed:
			noted = append(noted, run)
		case s.Updated.After(latest.Updated):
			latest = *s
		}
	}
	if noted == nil && latest.Run != "" {
		noted = []string{latest.Run}
	}
	message := strings.TrimSuffix(fmt.Sprintf("The operator %s has %s this caller, in all its runs: %s", o.Name, done, reason), ": ")
	for _, run := range noted {
		err = errors.Join(err, o.amend(run, func(tx *recorder.Tx) error {
			tx.Append(&recorder.Record{Caller: caller, Notice: &recorder.Notice{Kind: "caller-" + done, Message: message}})
			return nil
		}))
	}
	if err != nil {
		return fmt.Errorf("the caller is %s, but not all its journals say so: %w", done, err)
	}
	return nil
}

// callerHalt returns the denial of a caller that is halted, or may be. Otherwise it returns nil.
func (g *Gate) callerHalt(caller string) *recorder.Finding {
	if caller == "" {
		return nil
	}
	data, err := g.store.Files().Get(haltFile(caller))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return &recorder.Finding{Effect: "deny", Rule: ruleUnavailable, Message: fmt.Sprintf("The store cannot say whether the caller is halted (%v).", err)}
	}
	var h callerHalt
	_ = json.Unmarshal(data, &h) // a file that cannot be read halts all the same
	message := strings.TrimSuffix(fmt.Sprintf("The operator %s has halted this caller, in all its runs: %s", h.By, h.Reason), ": ")
	return &recorder.Finding{Effect: "deny", Rule: ruleCallerHalted, Message: message}
}

// byCallerHalt belongs to step 1.
func (t *trial) byCallerHalt() {
	if f := t.gate.callerHalt(t.call.Caller); f != nil {
		t.refuse(f.Rule, "%s", f.Message)
		t.retry = f.Rule == ruleUnavailable
	}
}

// groups returns the groups of the call's caller.
func (t *trial) groups() []string {
	if t.gate.events.Groups == nil {
		return nil
	}
	return t.gate.events.Groups(t.call.Caller)
}

// byApprover marks a request that its own caller may not approve.
func (t *trial) byApprover() {
	if t.policy.Approval.ByOthers && t.approvers > 0 && !t.refused() && t.call.Caller != "" {
		t.add("confirm", ruleByOthers, "Someone other than its caller must approve it.")
		t.packAsks = true
	}
}

func needsAnother(findings []recorder.Finding) bool {
	return slices.ContainsFunc(findings, func(f recorder.Finding) bool { return f.Rule == ruleByOthers })
}

// samePerson compares the names of an operator and a caller, either of which an issuer may have vouched for.
func samePerson(a, b string) bool {
	return strings.EqualFold(strings.TrimPrefix(a, "oidc:"), strings.TrimPrefix(b, "oidc:"))
}
