package enforce

import (
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// maxRequests bounds the requests for approval that one run has open.
const maxRequests = 1000

// reachVerdict turns the ruling into a verdict.
func (t *trial) reachVerdict() error {
	switch {
	case t.purpose == toAccept:
		t.acceptAnswer()
	case t.refused():
		t.Verdict = recorder.Denied
	case t.approvers == 0 || t.policy.Shadow && !t.call.bounded() && !t.mustAsk:
		t.Verdict = recorder.Allowed
	default:
		return t.confirm()
	}
	return nil
}

// refused reports whether the ruling keeps the call from running.
func (t *trial) refused() bool { return t.denied && t.purpose != toAccept && !t.shadowed() }

// shadowed reports whether shadow mode sets the ruling aside.
func (t *trial) shadowed() bool {
	return t.policy.Shadow && !t.firm && !t.call.bounded() && t.purpose != toAccept
}

// confirm sets the verdict from an operator's answer, a grant or remembered answers, or else holds the call.
func (t *trial) confirm() error {
	key, err := t.key()
	if err != nil {
		return err
	}
	request := t.requestFor(key)
	if request != nil {
		t.Request, t.waitsOn = request.ID, new(request.Hold)
		if settled, approved := request.Settled(); settled {
			t.answered(request, approved)
			return nil
		}
	}
	if grant := t.grant(t.state); grant != nil && !t.packAsks {
		t.Verdict, t.approval = recorder.Confirmed, t.waited(t.now)
		t.approval.Grant, t.approval.By, t.approval.Via = grant.ID, grant.By, "grant"
		return nil
	}
	if t.recalled = t.recall(); t.recalled != nil {
		t.Verdict, t.approval = recorder.Confirmed, t.waited(t.now)
		t.approval.Grant, t.approval.By, t.approval.Via = t.recalled[0].ID, t.recalled[0].By, viaRemembered
		return nil
	}
	return t.hold(request, key)
}

// requestFor returns the request that stands for the call, or nil. Copies that
// waited together share a denial. One that comes afterwards asks anew.
func (t *trial) requestFor(key string) *recorder.Request {
	for i, q := range t.state.Requests {
		if q.Hold.Key == key && (!q.Told || q.ID == t.Request) {
			return &t.state.Requests[i]
		}
	}
	return nil
}

// hold keeps a call waiting on its open request, or on a new one. It denies a call that cannot wait.
func (t *trial) hold(request *recorder.Request, key string) error {
	store := t.gate.store
	switch {
	case request != nil:
		t.Verdict = Held
		// The arguments are gone if an answer settled the request, and then proved to be forged.
		if _, _, err := kept(store, t.Request); err != nil {
			return keep(store, t.Request, t.heldHeader(), t.call.Args)
		}
		return nil
	case t.waitsOn != nil && t.waitsOn.Key == key && !t.now.Before(t.waitsOn.Expires):
		t.deny(ruleLapsed, "No operator answered within %s. Repeating the call asks again.", t.policy.Approval.Timeout)
		t.Verdict, t.retry, t.approval = recorder.Denied, true, t.waited(t.now)
		return forget(store, t.Request)
	case len(t.state.Requests) >= maxRequests:
		t.deny(ruleQueue, "The run already has %d requests for approval.", maxRequests)
		t.Verdict, t.retry = recorder.Denied, true
		return nil
	}
	return t.ask(key)
}

// key names a call for approval, whatever the order and spacing of its arguments.
func (d *Decision) key() (string, error) {
	c := d.call
	bound, err := json.Marshal([]string{
		"gatekeeper approval v1", c.Caller, c.Method, c.Server, c.Tool, c.Dir, recorder.Commit(jsonwalk.Canonical(c.Args)).SHA256, d.Policy,
	}, jsontext.AllowInvalidUTF8(true))
	return recorder.Commit(bound).SHA256, err
}

// waited returns the start of an approval's record: the request, and how long the call waited.
func (d *Decision) waited(now time.Time) *recorder.Approval {
	return &recorder.Approval{Hold: d.Request, WaitMS: max(now.Sub(d.arrived).Milliseconds(), 0)}
}

func (t *trial) answered(request *recorder.Request, approved bool) {
	last := request.Answers[len(request.Answers)-1]
	t.approval = t.waited(t.now)
	t.approval.By, t.approval.Via = last.By, last.Via
	switch {
	case approved:
		t.Verdict = recorder.Confirmed
		for _, a := range request.Answers[:len(request.Answers)-1] {
			t.approval.By = a.By + ", " + t.approval.By
		}
	case last.Reason != "":
		t.Verdict = recorder.Denied
		t.deny(ruleOperator, "An operator said no: %s", last.Reason)
	default:
		t.Verdict = recorder.Denied
		t.deny(ruleOperator, "An operator said no.")
	}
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
func (t *trial) ask(key string) error {
	c := t.call
	t.Verdict, t.Request = Held, uuid.NewString()
	t.waitsOn = &recorder.Hold{
		Key: key, Server: c.Server, Tool: c.Tool, Args: recorder.Commit(jsonwalk.Canonical(c.Args)), Policy: t.Policy,
		Approvers: t.approvers, Expires: t.now.Add(t.policy.Approval.Timeout),
		Findings: slices.DeleteFunc(t.recorded(), func(f recorder.Finding) bool { return f.Effect == "exempt" }),
	}
	t.run.asked.Store(true)
	header := t.heldHeader()
	if err := keep(t.gate.store, t.Request, header, c.Args); err != nil {
		return err
	}
	t.tx.Append(&recorder.Record{ID: t.Request, Caller: c.Caller, Hold: t.waitsOn})
	if request := t.tx.State().Request(t.Request); request != nil { // or else the append failed, and Update says why
		t.asked = new(waiting(t.tx.State(), request, header, c.Args))
	}
	return nil
}
