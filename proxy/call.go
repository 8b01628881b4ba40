package proxy

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A call is one request to the Gate. It outlives its exchange if it takes
// several rounds, or becomes a task. It ends once, by finish or drop.
type call struct {
	conversation *conversation
	method, name string // name is empty unless it calls a tool
	runName      string // as the client gave it
	toolUseID    string
	args         []byte
	buffer       *wire.Buffer // holds args, if they are large
	run          *enforce.Run
	release      func()
	tool         *tool
	decision     *enforce.Decision
	tried        bool // BeforeForward has had its turn

	screenAs  *Client    // set if result rules apply, to find the run for text that comes late
	screening sync.Mutex // held while a text of the decision is judged
	ended     bool       // guarded by screening
}

// startCall takes a tools/call, resources/read or prompts/get as far as it can without a long wait.
func (x *exchange) startCall(m *wire.Message) {
	if x.continues(m) {
		return
	}
	if x.method != methodTool {
		x.admit(m, nil)
		return
	}
	r, name := x.relay, m.Called
	t, f := x.lookUp(name, m)
	if f == nil {
		x.admit(m, t)
		return
	}
	// Waiting here keeps the client's messages in order, unless the server needs one of them first.
	ctx, stop := x.context(x.from.ctx)
	proceed := func(m *wire.Message) {
		defer stop(nil)
		if ctx.Err() != nil {
			x.abort(faultOf(context.Cause(ctx)), "")
			return
		}
		x.admit(m, r.fetched(f, name))
	}
	if f.wait(ctx, r.needsClient()) {
		proceed(m)
		return
	}
	kept := r.keep(m.Raw)
	go func() {
		f.wait(ctx, nil)
		proceed(kept)
	}()
}

// needsClient returns a channel that is closed once the server awaits a response from the client.
func (r *relay) needsClient() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.asked == nil {
		r.asked = make(chan struct{})
	}
	asked := r.asked
	if r.owed > 0 {
		close(asked)
		r.asked = nil
	}
	return asked
}

// keep returns a copy of a valid message that outlives the buffer it was read into.
func (p *core) keep(data []byte) *wire.Message {
	s, m := p.scanner(false), new(wire.Message)
	defer p.scratch.Put(s)
	_ = s.Scan(bytes.Clone(data), m) // it has passed a stricter scan
	return m
}

// argsOf returns what the Gate judges of a call.
func argsOf(m *wire.Message) []byte {
	if m.Method != methodTool {
		return wire.Without(m.Params, "_meta", "inputResponses", "requestState")
	}
	if wire.IsNull(m.Arguments) {
		return nil
	}
	return m.Arguments
}

// admit asks the Gate, and acts on its decision.
func (x *exchange) admit(m *wire.Message, t *tool) {
	if why := t.checkHeaders(x, m); why != nil {
		x.refuse(m, why)
		return
	}
	client := x.from.client
	c, why := x.newCall(m, t, &client)
	if why != nil {
		x.abort(why, "")
		return
	}
	var err error
	if c.run, c.release, err = x.relay.Run(client); err != nil {
		c.release = func() {}
		c.drop()
		message := "Gatekeeper denied this call, as its run could not be opened: " + err.Error()
		x.relay.Log.Error().Msg(message)
		x.deny(&enforce.Decision{Verdict: recorder.Denied, Retry: true, Message: message})
		return
	}
	asked := enforce.Call{Method: c.method, Server: x.relay.Server.Name, Tool: c.name, Args: c.args, Caller: x.relay.caller}
	if x.setOrigin(&asked.Origin, m, &client); t != nil {
		asked.Definition = t.definition
	}
	if c.decision = c.run.Admit(x.from.ctx, &asked); c.decision.Verdict == enforce.Held {
		x.hold(c, m)
		return
	}
	x.decided(c, m)
}

// newCall also adds to client what the message says of it.
func (x *exchange) newCall(m *wire.Message, t *tool, client *Client) (*call, *fault) {
	r, args := x.relay, argsOf(m)
	r.mu.Lock()
	why, agent := r.closed, r.agent
	if why == nil && (r.calls >= maxInFlight || r.held+len(args) > r.tuning.held) {
		why = &fault{code: codeBusy, text: fmt.Sprintf("too many calls are in flight: the limit is %d, with %d MiB of arguments", maxInFlight, r.tuning.held>>20)}
	}
	if why == nil {
		r.calls++
		r.held += len(args)
	}
	r.mu.Unlock()
	if why != nil {
		return nil, why
	}

	client.ToolUseID, client.Agent = short(wire.String(m.ToolUseID)), agent
	if m.MetaClient != nil {
		client.Agent = cmp.Or(nameIn(m.MetaClient), agent)
	}
	c := &call{conversation: r.conversation, method: x.method, runName: client.Run, toolUseID: client.ToolUseID, tool: t}
	if c.args, c.buffer = r.buffers.Copy(args); x.method == methodTool {
		c.name = m.Called
	}
	return c, nil
}

// short drops a client's label that is too long to be one, and would swell the journal.
func short(text string) string {
	if len(text) > maxName {
		return ""
	}
	return text
}

func nameIn(clientInfo []byte) string { return short(wire.String(wire.Member(clientInfo, "name"))) }

func (x *exchange) setOrigin(o *recorder.Origin, m *wire.Message, client *Client) {
	o.Transport, o.Upstream, o.Protocol = "pipe", "pipe", short(x.revision)
	o.Session, o.RequestID, o.ToolUseID = client.Session, x.key, client.ToolUseID
	if m.Meta != nil {
		o.Traceparent, o.Tracestate = short(wire.String(m.Traceparent)), short(wire.String(m.Tracestate))
	}
	if x.key != string(x.id) {
		o.RequestID = string(x.id)
	}
	if remote := x.relay.remote; remote != nil {
		o.Upstream, o.Address = "tcp", remote.address
	}
	if x.method == methodPrompt {
		o.Prompt = m.Called
	}
	if header := x.from.header; header != nil {
		o.Transport = "tcp"
		if parent := short(header.Get(headerTraceparent)); o.Traceparent == "" {
			o.Traceparent, o.Tracestate = parent, short(header.Get(headerTracestate))
		} else if parent != o.Traceparent {
			o.Link = parent
		}
	}
}

// decided forwards or refuses a call whose decision is final.
func (x *exchange) decided(c *call, m *wire.Message) {
	d, out := c.decision, outgoing{message: m, tool: c.tool}
	if trace := x.relay.Traceparent; trace != nil && d.Record != nil {
		out.traceparent = trace(d.Task, d.Record)
	}
	if c.log(out.traceparent); !d.Verdict.Runs() {
		c.drop()
		x.deny(d)
		return
	}
	if c.screenAs == nil {
		c.watch(x.from.client)
	}
	x.call = c
	if x.relay.BeforeForward != nil && x.method == methodTool && !c.tried {
		c.tried = true
		x.inject(x.relay.keep(m.Raw), out)
		return
	}
	x.sendCall(out)
}

// sendCall forwards a call, with its trace context if there is one.
func (x *exchange) sendCall(out outgoing) {
	switch m, value := out.message, out.traceparent; {
	case value == "":
		x.forward(out)
	case wire.IsObject(m.Meta):
		x.forward(out, wire.Set(m.Meta, m.Traceparent, "traceparent", wire.Quote(value)))
	default:
		x.forward(out, wire.Set(m.Params, m.Meta, "_meta", fmt.Appendf(nil, `{"traceparent":%s}`, wire.Quote(value))))
	}
}

// log reports a decision: a refusal always, and others when debugging.
func (c *call) log(traceparent string) {
	d, level := c.decision, zerolog.InfoLevel
	if d.Verdict.Runs() {
		level = zerolog.DebugLevel
	}
	event := c.conversation.Log.WithLevel(level)
	if !event.Enabled() {
		return
	}
	if ids := strings.Split(traceparent, "-"); len(ids) == 4 {
		if event.Str("trace_id", ids[1]); d.Verdict.Runs() { // only a forwarded call has that span
			event.Str("span_id", ids[2])
		}
	}
	event.Str("run", c.run.ID()).Strs("rules", d.Rules()).Msgf("%s: %s", d.Verdict, plain.Clip(cmp.Or(c.name, c.method), 100))
}

// drop ends a call that was not forwarded.
func (c *call) drop() {
	size := len(c.args)
	c.screening.Lock()
	c.ended = true
	c.screening.Unlock()
	c.release()
	if c.screenAs == nil { // else rules may yet read the arguments
		c.buffer.Free()
	}
	c.conversation.mu.Lock()
	if c.screenAs != nil {
		delete(c.conversation.watched, c)
		c.conversation.lastWatched = c
	} else if c.decision != nil && c.decision.Verdict.Runs() {
		c.conversation.lastWatched = nil
	}
	c.conversation.calls--
	c.conversation.held -= size
	c.conversation.mu.Unlock()
}

// finish ends a call that the Gate allowed.
func (c *call) finish(result enforce.Result) enforce.Delivery {
	defer c.drop()
	return c.run.Finish(context.Background(), c.decision, result)
}
