package proxy

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// roundTimeout is how long a client has to come back with the input that was asked for.
const roundTimeout = 15 * time.Minute

// A round is a call that was answered with input_required, and that the client
// is to repeat. Whoever removes it from the conversation must go on with it.
type round struct {
	call  *call
	state string // the requestState to come back with
	ours  bool   // we asked, for approval, and the server has not seen the call
	timer *time.Timer
}

func (c *conversation) expect(r *round) {
	c.mu.Lock()
	closed := c.closed != nil
	if !closed {
		c.rounds = append(c.rounds, r)
		r.timer = time.AfterFunc(roundTimeout, func() {
			if c.takeRound(func(other *round) bool { return other == r }) != nil {
				r.giveUp()
			}
		})
	}
	c.mu.Unlock()
	if closed {
		r.giveUp()
	}
}

func (c *conversation) takeRound(match func(*round) bool) *round {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.IndexFunc(c.rounds, match)
	if i < 0 {
		return nil
	}
	r := c.rounds[i]
	c.rounds = slices.Delete(c.rounds, i, i+1)
	r.timer.Stop()
	return r
}

// giveUp ends a call whose client never came back.
func (r *round) giveUp() {
	if r.timer != nil {
		r.timer.Stop()
	}
	if !r.ours {
		r.call.finish(enforce.Result{Status: recorder.StatusCancelled})
		return
	}
	gone, leave := context.WithCancel(context.Background())
	leave()
	r.call.run.Await(gone, r.call.decision) // records it as abandoned
	r.call.drop()
}

// continues reports whether a request is a further round of a call, or claims
// to be, and if so deals with it.
func (x *exchange) continues(m *wire.Message) bool {
	state := wire.String(m.RequestState)
	if state == "" && wire.IsNull(m.InputResponses) {
		return false
	}
	r, args, name := x.relay, jsonwalk.Canonical(argsOf(m)), ""
	if x.method == methodTool {
		name = m.Called
	}
	found := r.takeRound(func(open *round) bool {
		c := open.call
		return open.state == state && c.method == x.method && c.name == name && c.runName == x.from.client.Run &&
			bytes.Equal(jsonwalk.Canonical(c.args), args)
	})
	if found == nil {
		if state == "" {
			return false // input that is offered unasked goes with a new call
		}
		x.refuse(m, &fault{code: wire.CodeInvalidParams, text: "this requestState was not issued for this call, or was used or has expired; start the call again without it"})
		return true
	}

	c := found.call
	if why := c.tool.checkHeaders(x, m); why != nil {
		r.expect(found)
		x.refuse(m, why)
	} else if found.ours {
		r.answer(&pending{c.run, c.decision}, wire.Member(m.InputResponses, questionKey))
		bare := wire.Splice(m.Raw, wire.Edit{Old: m.Params, New: wire.Without(m.Params, "inputResponses", "requestState")})
		x.await(c, r.keep(bare), "")
	} else if refusal := c.run.Continue(c.decision); refusal != nil {
		c.finish(enforce.Result{Status: recorder.StatusCancelled})
		x.deny(refusal)
	} else {
		x.decided(c, m)
	}
	return true
}
