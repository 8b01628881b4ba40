package proxy

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A tool's text reaches the agent as its result, which [call.judge] puts to the
// result rules, or beside it. All of the latter goes through [screen].

// maxDeclines bounds the refusals of a server's requests that wait to be sent.
const maxDeclines = 256

// isFraming reports whether a member steers the protocol, and is not text to
// show. Rules do not see it, as masking a handle would break the call.
func isFraming(key string, value []byte) bool {
	switch key {
	case "progressToken", "requestId", "requestState", "taskId", "resultType", "status", "level", "createdAt", "lastUpdatedAt":
		return !wire.IsObject(value) && !wire.IsBatch(value)
	case "progress", "total", "code", "ttl", "ttlMs", "pollInterval", "pollIntervalMs":
		return !bytes.ContainsRune(value, '"')
	case "_meta":
		return wire.IsObject(value) && wire.IsEmpty(wire.Select(value, func(key string, _ []byte) bool { return !isRouting(key, nil) }))
	}
	return false
}

// isRouting reports whether a member of _meta says where a message belongs.
func isRouting(key string, _ []byte) bool {
	return key == wire.KeySubscription || key == "progressToken" || key == "io.modelcontextprotocol/related-task"
}

// screen puts an object's text to the result rules of each call that may have
// written it. It returns the object to deliver in its place, or nil if it is
// unchanged. With a refusal, that is its framing alone. The members named in
// judged have been through the rules already.
func screen(authors []*call, object []byte, judged ...string) (changed []byte, refusal *enforce.Decision) {
	if len(authors) == 0 || !wire.IsObject(object) {
		return nil, nil
	}
	kept := func(key string, value []byte) bool { return isFraming(key, value) || slices.Contains(judged, key) }
	text := wire.Select(object, func(key string, value []byte) bool { return !kept(key, value) })
	if wire.IsEmpty(text) {
		return nil, nil
	}
	var masked []byte
	for _, c := range authors {
		mask, refusal := c.screen(text)
		if refusal != nil {
			framing := wire.Select(object, kept)
			if meta := wire.Member(text, "_meta"); wire.IsObject(meta) {
				framing = with(framing, "_meta", wire.Select(meta, isRouting))
			}
			return framing, refusal
		}
		if mask != nil {
			masked = mask
		}
	}
	if masked == nil {
		return nil, nil
	}
	return wire.Merge(wire.Select(object, kept), masked), nil
}

// screenInto is [screen] for an object that has a member in which to say why its text is withheld.
func screenInto(key string, authors []*call, object []byte, judged ...string) []byte {
	changed, refusal := screen(authors, object, judged...)
	if refusal != nil {
		return with(changed, key, wire.Quote(refusal.Message))
	}
	return changed
}

// with returns an object with one more member.
func with(object []byte, key string, value []byte) []byte {
	return wire.Splice(object, wire.Set(object, nil, key, value))
}

// replacing returns the edit that puts changed in the place of old, or none if changed is nil.
func replacing(old, changed []byte) []wire.Edit {
	if changed == nil {
		return nil
	}
	return []wire.Edit{{Old: old, New: changed}}
}

func withheld(reason string) *enforce.Decision {
	return &enforce.Decision{Verdict: recorder.Denied, Message: "Gatekeeper withheld this text, as " + reason + "."}
}

func (c *call) screen(text []byte) (masked []byte, refusal *enforce.Decision) {
	if c.decision == nil {
		return nil, withheld("its task was not started in this conversation")
	}
	c.screening.Lock()
	defer c.screening.Unlock()
	run := c.run
	if c.ended {
		again, release, err := c.conversation.Run(*c.screenAs)
		if err != nil {
			return nil, withheld("its run could not be opened")
		}
		defer release()
		run = again
	}
	return run.JudgeText(context.Background(), c.decision, text)
}

// watch notes that a call is about to be forwarded, if result rules apply to it.
func (c *call) watch(client Client) {
	if !c.decision.JudgesResults() {
		return
	}
	client.ToolUseID = c.toolUseID
	c.screenAs = new(client)
	v := c.conversation
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.watched == nil {
		v.watched = map[*call]struct{}{}
	}
	v.watched[c] = struct{}{}
}

// alone returns the call as the only author of a text, or none if no result rule applies to it.
func (c *call) alone() []*call {
	if c.screenAs == nil {
		return nil
	}
	return []*call{c}
}

// authors returns the calls whose result rules apply to a message that came for
// x, which may be nil. A message that names no call could be from any in
// flight or, with none, from the last.
func (c *conversation) authors(x *exchange) []*call {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case x != nil && x.sent && x.call != nil:
		return x.call.alone()
	case len(c.watched) > 0:
		return slices.Collect(maps.Keys(c.watched))
	case c.lastWatched != nil:
		return []*call{c.lastWatched}
	}
	return nil
}

// screenNotice returns a notification or a request of the server's as the client may see it, or nil.
func (r *relay) screenNotice(m *wire.Message, via *exchange) *wire.Message {
	var echoed []string // members that repeat what the client subscribed to
	switch m.Method {
	case noteTask, noteTaskStatus:
		return r.screenTaskNotice(m)
	case noteAcknowledged: // all of it does
		return m
	case noteResourceUpdated:
		echoed = []string{"uri"}
	case noteProgress:
		r.mu.Lock()
		if x := r.tokens[wire.Key(m.Token)]; x != nil {
			via = x
		}
		r.mu.Unlock()
	}
	authors := r.authors(via)
	if authors == nil {
		return m
	}
	if m.Unclear != nil || !wire.IsNull(m.Params) && !wire.IsObject(m.Params) {
		r.dropNotice(m, withheld("it can be read in two ways"))
		return nil
	}
	changed, refusal := screen(authors, m.Params, echoed...)
	if refusal != nil {
		key := textKey(m.Method)
		if key == "" || m.IsRequest() {
			r.dropNotice(m, refusal)
			return nil
		}
		changed = with(changed, key, wire.Quote(refusal.Message))
	}
	return r.edited(m, replacing(m.Params, changed))
}

// textKey returns the member that has a notification's text, or "" if none is known.
func textKey(method string) string {
	switch method {
	case noteProgress:
		return "message"
	case noteLog:
		return "data"
	case noteCancelled:
		return "reason"
	case noteResourceUpdated:
		return "title"
	}
	return ""
}

func (p *core) edited(m *wire.Message, edits []wire.Edit) *wire.Message {
	if edits == nil {
		return m
	}
	return p.keep(wire.Splice(m.Raw, edits...))
}

// dropNotice keeps a message from the client. If it is a request, the server gets an error, so that it does not wait.
func (r *relay) dropNotice(m *wire.Message, why *enforce.Decision) {
	r.Log.Warn().Msg("dropped a message from the server: " + why.Message)
	if !m.IsRequest() {
		return
	}
	if r.declines.Add(1) > maxDeclines {
		r.declines.Add(-1)
		return
	}
	from := &peer{ctx: r.ctx, sink: nowhere{}}
	if l, ok := r.link.(*passage); ok {
		from.client, from.header = l.from.client, l.from.header.Clone()
		from.header.Set("Accept", typeJSON+", "+typeStream)
		from.header.Del(headerLastEvent)
	}
	answer := &wire.Message{Raw: wire.Failure(m.ID, refusalError(why))}
	go func() { // a server may not read until we have
		defer r.declines.Add(-1)
		r.link.send(outgoing{data: answer.Raw, message: answer, from: from})
	}()
}

// screenError returns an error response that is no call's result as the client may see it.
func screenError(authors []*call, m *wire.Message) []byte {
	if authors != nil && (m.Unclear != nil || !wire.IsObject(m.Error)) {
		return wire.Failure(m.ID, unusableResponse("its error is malformed").object())
	}
	return wire.Splice(m.Raw, replacing(m.Error, screenInto("message", authors, m.Error))...)
}

// screenText is [screen] for plain text.
func screenText(authors []*call, text string) string {
	if authors == nil || text == "" {
		return text
	}
	if changed := screenInto("message", authors, with([]byte("{}"), "message", wire.Quote(text))); changed != nil {
		return wire.String(wire.Member(changed, "message"))
	}
	return text
}
