package enforce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Await waits until a held call is answered, or for the policy's hold time, and
// judges it again. The verdict is then [recorder.Pending] if the agent is to
// repeat the call later, and [recorder.Abandoned] if ctx ended first. The request
// stays open in both cases. Any other decision is returned as it is.
func (r *Run) Await(ctx context.Context, held *Decision) *Decision {
	if held.Verdict != Held {
		return held
	}
	d := new(*held) // the caller may still be reading the original
	hold, cancel := context.WithTimeout(ctx, d.policy.Approval.Hold)
	defer cancel()
	defer r.release(ctx, d)
	for d.Verdict == Held {
		r.journal.Wait(hold)
		moved := d.remembersMore(r.gate.store) || d.policy != r.policy()
		err := r.update(func(tx *recorder.Tx) error {
			if moved = ctx.Err() == nil && (moved || d.moved(tx.State())); !moved && hold.Err() != nil {
				d.giveUp(tx, ctx.Err() != nil)
			}
			return nil
		})
		if err != nil {
			return r.unavailable(d, err)
		}
		if moved {
			r.decide(ctx, d)
		}
	}
	return d
}

// moved reports whether deciding again could end the wait.
func (d *Decision) moved(state *recorder.State) bool {
	request := state.Request(d.Request)
	if request == nil {
		return true
	}
	settled, _ := request.Settled()
	return settled || d.grant(state) != nil && Grantable(d.Findings)
}

// Grantable reports whether a grant can stand in for an answer to these
// findings. It cannot where a pack asks.
func Grantable(findings []recorder.Finding) bool {
	return !slices.ContainsFunc(findings, func(f recorder.Finding) bool { return f.Effect == "confirm" && f.Rule != ruleApproval })
}

func (d *Decision) giveUp(tx *recorder.Tx, left bool) {
	d.Verdict, d.Retry = recorder.Pending, true
	if left {
		d.Verdict = recorder.Abandoned
	}
	d.Message = fmt.Sprintf("Gatekeeper is holding the call to %s: it has not run, and is pending an operator's approval (request %.8s, asked for by %s). "+
		"Tell the user, and repeat the call unchanged later. It runs once if it has been approved by %s. Other calls are not held up.",
		d.call.name(), d.Request, strings.Join(d.Rules(), ", "), d.waitsOn.Expires.Format(time.RFC3339))
	tx.Use(&d.policy.record)
	d.record(tx, d.waited(tx.Now()), false)
}

// Elicit returns what the agent's own client should ask its user about a held
// call, if the policy lets it ask.
func (d *Decision) Elicit() (question string, ok bool) {
	if d.Verdict != Held || !d.policy.Approval.Elicit || d.waitsOn.Approvers > 1 || needsAnother(d.waitsOn.Findings) || d.overbooked {
		return "", false
	}
	question = fmt.Sprintf("Gatekeeper asks: may the agent call %s?\n\nArguments: %s\n",
		plain.Line(d.call.name()), plain.Clip(string(jsonwalk.Canonical(d.call.Args)), 4000))
	for _, f := range d.waitsOn.Findings {
		question += fmt.Sprintf("\n%s: %s", f.Rule, plain.Line(f.Message))
	}
	return question, true
}

// Answer records what the client's user said to the question of [Decision.Elicit].
// If someone else answered first, that stands, and the error is an [ErrSettled].
func (r *Run) Answer(d *Decision, approve bool, reason string) error {
	if _, ok := d.Elicit(); !ok {
		return errors.New("the policy does not let the agent's client answer this request")
	}
	operator := Operator{Store: r.gate.store, Name: "the client's user", Via: "elicitation"}
	_, err := operator.Answer(d.Request, Reply{Approve: approve, Reason: reason})
	return err
}
