package proxy

import (
	"context"
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	progressEvery = 5 * time.Second
	// Progress must rise. Ours does so in steps too small to get in the way of the server's.
	progressStep = 1e-6
	// questionKey names our question among a result's input requests.
	questionKey = "gatekeeper/approval"
)

// hold deals with a call that needs an operator's answer.
func (x *exchange) hold(c *call, m *wire.Message) {
	text, ask := c.decision.Elicit()
	if ask && isStateless(x.revision) && showsForms(m.MetaCapabilities) {
		// The state is a random handle on what we keep, so there is nothing in it to forge.
		state := x.relay.idPrefix + rand.Text()
		x.relay.expect(&round{call: c, state: state, ours: true})
		x.respond(wire.Result(x.id, fmt.Appendf(nil,
			`{"resultType":"input_required","inputRequests":{%q:{"method":%q,"params":%s}},"requestState":%q}`,
			questionKey, methodElicit, form(text), state)), frame{})
		return
	}
	x.relay.mu.Lock()
	ask = ask && x.relay.elicits && !isStateless(x.revision)
	x.relay.mu.Unlock()
	if !ask {
		text = ""
	}
	x.await(c, x.relay.keep(m.Raw), text)
}

// await waits for the answer in the background, and puts question to the client unless it is empty.
func (x *exchange) await(c *call, m *wire.Message, question string) {
	ctx, stop := x.context(x.from.ctx)
	go func() {
		defer stop(nil)
		held, to := c.decision, x.to()
		waiting, done := context.WithCancel(ctx)
		quiet := make(chan struct{})
		go func() {
			defer close(quiet)
			to.linger()
			if question != "" {
				defer x.relay.ask(to, &pending{c.run, held}, question)()
			}
			x.reportProgress(waiting, to)
		}()
		c.decision = c.run.Await(ctx, held)
		done()
		if c.decision.Verdict == recorder.Abandoned {
			c.drop()
			x.abort(faultOf(context.Cause(ctx)), "")
			return
		}
		select {
		case <-quiet: // nothing of ours may follow the server's progress, or the response
		case <-ctx.Done():
		}
		x.decided(c, m)
	}()
}

// reportProgress keeps a client from timing out, until ctx ends.
func (x *exchange) reportProgress(ctx context.Context, to sink) {
	if x.token == nil {
		<-ctx.Done()
		return
	}
	for n := 1; ctx.Err() == nil; n++ {
		value := float64(n) * progressStep
		x.relay.mu.Lock()
		x.progress = value
		x.relay.mu.Unlock()
		to.send(wire.Request(nil, noteProgress, fmt.Appendf(nil,
			`{"progressToken":%s,"progress":%s,"message":"Gatekeeper is holding this call for an operator's approval."}`,
			x.token, strconv.FormatFloat(value, 'f', 6, 64))), frame{})
		pause.For(ctx, progressEvery)
	}
}

// progressEdits gives the server's progress the client's own token, and keeps
// it above what we reported. The caller holds the lock.
func (x *exchange) progressEdits(m *wire.Message) (edits []wire.Edit) {
	if x.newToken != nil {
		edits = append(edits, wire.Edit{Old: m.Token, New: x.token})
	}
	if x.progress == 0 {
		return edits
	}
	if value, err := strconv.ParseFloat(string(m.Progress), 64); err != nil || value > x.progress+progressStep/2 {
		x.progress = 0
		return edits
	}
	x.progress += progressStep
	return append(edits, wire.Edit{Old: m.Progress, New: strconv.AppendFloat(nil, x.progress, 'f', 6, 64)})
}

// showsForms reports whether a client with these capabilities can put a question to its user.
func showsForms(capabilities []byte) bool {
	modes := wire.Member(capabilities, "elicitation")
	return wire.IsObject(modes) && (wire.Member(modes, "form") != nil || wire.Member(modes, "url") == nil)
}

// form returns the parameters of an elicitation. Its box starts unticked, so
// a client that accepts forms with their defaults approves nothing.
func form(question string) []byte {
	return fmt.Appendf(nil, `{"message":%s,"requestedSchema":{"type":"object","properties":{`+
		`"approve":{"type":"boolean","title":"Approve this call","default":false},`+
		`"reason":{"type":"string","title":"Reason","description":"Optional. The agent is told why a call was denied."}`+
		`},"required":["approve"]}}`, wire.Quote(question))
}

// A pending is a held call that the client's user has been asked about.
type pending struct {
	run      *enforce.Run
	decision *enforce.Decision
}

// answer passes on the result of an elicitation. One that was dismissed leaves the call to the operators.
func (c *conversation) answer(p *pending, result []byte) {
	action, content := wire.String(wire.Member(result, "action")), wire.Member(result, "content")
	if action != "accept" && action != "decline" {
		return
	}
	approve := action == "accept" && string(wire.Member(content, "approve")) == "true"
	if err := p.run.Answer(p.decision, approve, short(wire.String(wire.Member(content, "reason")))); err != nil {
		c.Log.Warn().Err(err).Msg("the answer given in the client was not taken")
	}
}

// ask sends an elicitation/create request, and returns what withdraws it.
func (c *conversation) ask(to sink, p *pending, question string) (withdraw func()) {
	// Unguessable, so that only who was sent the question can answer it.
	id := wire.Quote(c.idPrefix + rand.Text())
	key := wire.Key(id)
	c.mu.Lock()
	if c.questions == nil {
		c.questions = map[string]*pending{}
	}
	c.questions[key] = p
	c.mu.Unlock()
	to.send(wire.Request(id, methodElicit, form(question)), frame{})
	return func() {
		if c.takeQuestion(key) != nil {
			to.send(wire.Request(nil, noteCancelled, fmt.Appendf(nil, `{"requestId":%s,"reason":"the call is no longer held"}`, id)), frame{})
		}
	}
}

func (c *conversation) takeQuestion(key string) *pending {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer delete(c.questions, key)
	return c.questions[key]
}

// answersUs takes a client's response if it is to a request of our own.
func (c *conversation) answersUs(m *wire.Message) bool {
	if !strings.HasPrefix(wire.String(m.ID), c.idPrefix) {
		return false
	}
	if p := c.takeQuestion(wire.Key(m.ID)); p != nil {
		c.answer(p, m.Result)
	}
	return true
}
