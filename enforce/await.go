package enforce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// maxRequests bounds the requests for approval that one run has open.
const maxRequests = 1000

// confirm is step 6 of a decision. It sets the verdict from an operator's
// answer or a grant, or else holds the call, asking if nobody has been asked.
func (r *Run) confirm(tx *recorder.Tx, d *Decision, ruling *ruling) (*recorder.Approval, *Waiting, error) {
	state := tx.State()
	key, err := d.key()
	if err != nil {
		return nil, nil, err
	}
	var request *recorder.Request
	// Copies that waited together share a denial. One that comes afterwards asks anew.
	if i := slices.IndexFunc(state.Requests, func(q recorder.Request) bool {
		return q.Hold.Key == key && (!q.Told || q.ID == d.Request)
	}); i >= 0 {
		request = &state.Requests[i]
		d.Request, d.waitsOn = request.ID, new(request.Hold)
		if settled, approved := request.Settled(); settled {
			return d.answered(request, approved, ruling, tx.Now()), nil, nil
		}
	}
	if grant := d.grant(state); grant != nil && !ruling.packAsks {
		d.Verdict = recorder.Confirmed
		approval := d.approval(tx.Now())
		approval.Grant, approval.By, approval.Via = grant.ID, grant.By, "grant"
		return approval, nil, nil
	}
	d.Verdict = recorder.Denied
	switch {
	case request != nil:
		d.Verdict = Held
		// The arguments are gone if an answer settled the request, and then proved to be forged.
		if _, _, err := kept(r.gate.store, d.Request); err != nil {
			return nil, nil, keep(r.gate.store, d.Request, r.id, d.call.Args)
		}
		return nil, nil, nil
	case d.waitsOn != nil && d.waitsOn.Key == key && !tx.Now().Before(d.waitsOn.Expires):
		ruling.deny(ruleLapsed, "No operator answered within %s. Repeating the call asks again.", d.policy.Approval.Timeout)
		ruling.retry = true
		return d.approval(tx.Now()), nil, forget(r.gate.store, d.Request)
	case len(state.Requests) >= maxRequests:
		ruling.deny(ruleQueue, "The run already has %d requests for approval.", maxRequests)
		ruling.retry = true
		return nil, nil, nil
	default:
		asked, err := r.ask(tx, d, ruling, key)
		return nil, asked, err
	}
}

// key names a call for approval, whatever the order and spacing of its arguments.
func (d *Decision) key() (string, error) {
	c := d.call
	bound, err := json.Marshal([]string{
		"gatekeeper approval v1", c.Caller, c.Method, c.Server, c.Tool, c.Dir, recorder.Commit(jsonwalk.Canonical(c.Args)).SHA256, d.Policy,
	}, jsontext.AllowInvalidUTF8(true))
	return recorder.Commit(bound).SHA256, err
}

func (d *Decision) approval(now time.Time) *recorder.Approval {
	return &recorder.Approval{Hold: d.Request, WaitMS: max(now.Sub(d.arrived).Milliseconds(), 0)}
}

func (d *Decision) answered(request *recorder.Request, approved bool, ruling *ruling, now time.Time) *recorder.Approval {
	last := request.Answers[len(request.Answers)-1]
	approval := d.approval(now)
	approval.By, approval.Via = last.By, last.Via
	switch {
	case approved:
		d.Verdict = recorder.Confirmed
		for _, a := range request.Answers[:len(request.Answers)-1] {
			approval.By = a.By + ", " + approval.By
		}
	case last.Reason != "":
		d.Verdict = recorder.Denied
		ruling.deny(ruleOperator, "An operator said no: %s", last.Reason)
	default:
		d.Verdict = recorder.Denied
		ruling.deny(ruleOperator, "An operator said no.")
	}
	return approval
}

func (d *Decision) grant(state *recorder.State) *recorder.Granted {
	c := d.call
	for i, g := range state.Grants {
		if g.Caller == c.Caller && g.Server == c.Server && g.Tool == c.Tool && g.Policy == d.Policy {
			return &state.Grants[i]
		}
	}
	return nil
}

// ask opens a request. The arguments are kept first, so that no request lacks them.
func (r *Run) ask(tx *recorder.Tx, d *Decision, ruling *ruling, key string) (*Waiting, error) {
	c := d.call
	d.Verdict, d.Request = Held, uuid.NewString()
	d.waitsOn = &recorder.Hold{
		Key: key, Server: c.Server, Tool: c.Tool, Args: recorder.Commit(jsonwalk.Canonical(c.Args)), Policy: d.Policy,
		Approvers: ruling.approvers, Expires: tx.Now().Add(d.policy.Approval.Timeout),
		Findings: slices.DeleteFunc(slices.Clone(ruling.findings), func(f recorder.Finding) bool { return f.Effect == "exempt" }),
	}
	r.asked.Store(true)
	if err := keep(r.gate.store, d.Request, r.id, c.Args); err != nil {
		return nil, err
	}
	tx.Append(&recorder.Record{ID: d.Request, Caller: c.Caller, Hold: d.waitsOn})
	if request := tx.State().Request(d.Request); request != nil {
		return new(waiting(tx.State(), request, c.Args)), nil
	}
	return nil, nil // the append failed, and Update says why
}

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
	for d.Verdict == Held {
		r.journal.Wait(hold)
		moved := d.policy != r.policy()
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
	d.record(tx, d.approval(tx.Now()), false)
}

// Elicit returns what the agent's own client should ask its user about a held
// call, if the policy lets it ask.
func (d *Decision) Elicit() (question string, ok bool) {
	if d.Verdict != Held || !d.policy.Approval.Elicit || d.waitsOn.Approvers > 1 {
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
