package enforce

import (
	"context"
	"maps"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Who answers in a client's own prompt, and how.
const (
	clientUser = "the client's user"
	viaPrompt  = "client-prompt"
)

// Describe records those of a run's metadata that are new, opening the run if
// need be, and returns them. Empty values are passed over.
func (r *Run) Describe(values map[string]string) (news map[string]string, err error) {
	err = r.update(func(tx *recorder.Tx) error {
		state := tx.State()
		news = maps.Clone(values)
		maps.DeleteFunc(news, func(name, value string) bool { return value == "" || state.Meta[name] == value })
		if len(news) > 0 {
			tx.Use(&r.policy().record)
			tx.Append(&recorder.Record{Meta: &recorder.Meta{Values: news}})
		}
		return nil
	})
	return news, err
}

// Accepted records a held call that its client has run, after asking its user
// the question of [Decision.Elicit]. It is for clients whose only report of a
// yes is that the call has run. Pass the decision to [Run.Finish].
//
// As it is too late to refuse, whatever would deny the call now, such as a
// budget that others have used up, is recorded as an overrun.
func (r *Run) Accepted(_ context.Context, call *Call, request string) (*Decision, error) {
	t := r.open(r.gate.begin(call), toAccept)
	t.Request = request
	err := r.update(func(tx *recorder.Tx) error {
		tx.Use(&t.policy.record)
		return t.conclude(tx)
	})
	if err != nil {
		return nil, err // the charge stands: the call has run
	}
	t.report()
	if err := forget(r.gate.store, request); err != nil {
		r.gate.warn("cannot remove the arguments of request %.8s: %v", request, err)
	}
	return t.Decision, nil
}

// acceptAnswer settles the request of a call that the client's user has let run.
func (t *trial) acceptAnswer() {
	if q := t.state.Request(t.Request); q != nil {
		switch settled, approved := q.Settled(); {
		case !settled:
			t.run.answerInPrompt(t.tx, q, true, "")
		case !approved:
			t.deny(ruleOperator, "An operator said no, but the client's user let the call run.")
		}
	}
	t.Verdict = recorder.Confirmed
	t.approval = &recorder.Approval{Hold: t.Request, By: clientUser, Via: viaPrompt}
}

// Declined closes a request that a client put to its user, and whose call has not run.
func (r *Run) Declined(request string, origin recorder.Origin) error {
	const reason = "The client was to ask its user, and did not run the call."
	r.release(context.Background(), &Decision{call: &Call{Method: MethodTool, Origin: origin}, policy: r.policy()})
	err := r.update(func(tx *recorder.Tx) error {
		q := tx.State().Request(request)
		if q == nil || q.Told {
			return nil
		}
		settled, approved := q.Settled()
		if approved {
			return nil // an operator's yes stands for a repeat of the call
		}
		hold, approval := q.Hold, &recorder.Approval{Hold: request, By: "the client", Via: viaPrompt}
		if settled {
			last := q.Answers[len(q.Answers)-1]
			approval.By, approval.Via = last.By, last.Via
		} else {
			r.answerInPrompt(tx, q, false, reason)
		}
		tx.Append(&recorder.Record{Call: &recorder.Call{
			Method: MethodTool, Server: hold.Server, Tool: hold.Tool, Args: r.heldArgs(q), Verdict: recorder.Denied, Policy: hold.Policy,
			Findings: []recorder.Finding{{Effect: "deny", Rule: ruleOperator, Message: reason}}, Approval: approval, Origin: origin,
		}})
		return nil
	})
	if err != nil {
		return err
	}
	return forget(r.gate.store, request)
}

// heldArgs returns what the journal is to keep of a request's arguments. If
// their stored copy is lost or altered, that is only the request's hash.
func (r *Run) heldArgs(q *recorder.Request) recorder.Content {
	_, args, err := kept(r.gate.store, q.ID)
	if err != nil || recorder.Commit(jsonwalk.Canonical(args)).SHA256 != q.Hold.Args.SHA256 {
		return q.Hold.Args
	}
	return content.JSON(r.policy().Content, args, content.ArgsHead)
}

func (r *Run) answerInPrompt(tx *recorder.Tx, q *recorder.Request, approve bool, reason string) {
	by := "the client" // it may have refused without asking
	if approve {
		by = clientUser
	}
	tx.Append(&recorder.Record{Answer: &recorder.Answer{
		Hold: q.ID, Run: r.id, Key: q.Hold.Key, Approve: approve, By: by, Via: viaPrompt, Reason: reason,
	}})
}
