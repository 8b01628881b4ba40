package proxy_test

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func elicit(p *enforce.Policy) { p.Approval.Elicit = true }

func TestHeldCallKeepsItsClientAlive(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		call := c.call("1", "gated", `{}`, `"progressToken":7`)
		c.send(call)
		last := -1.0
		rises := func(message string) {
			r.equal(field(message, "params", "progressToken"), 7)
			value, err := strconv.ParseFloat(field(message, "params", "progress"), 64)
			if r.must(err); value <= last {
				r.Fatalf("progress went from %v to %v", last, value)
			}
			last = value
		}
		rises(c.next())
		c.roundTrip(s) // other calls go on
		r.approve()
		a := s.next()
		r.equal(a.text, call)
		own := note("notifications/progress", `{"progressToken":7,"progress":1,"total":2}`)
		a.say(note("notifications/progress", `{"progressToken":7,"progress":0,"total":2}`))
		a.say(own)
		a.answer(text("x"))
		for got := c.next(); got != own; got = c.next() {
			rises(got)
		}
		r.equal(c.next(), result("1", text("x")))
		r.journal("allow ok confirmed ok")
	})
}

func TestHeldCallGetsItsHeadersAtOnce(t *testing.T) {
	r := newRig(t)
	c, _ := r.connect(pairing{"http", "json", stateless})
	response := c.do(http.MethodPost, c.call("1", "gated", `{}`))
	defer response.Body.Close()
	first := make([]byte, 1)
	_, err := response.Body.Read(first)
	r.must(err)
	r.equal(response.Header.Get("Content-Type")+string(first), "text/event-stream:")
	r.held()
}

func TestHeldCallNeverRunsOnceItsClientHasLeft(t *testing.T) {
	for name, leave := range map[string]func(*client){
		"cancel": func(c *client) { c.send(note("notifications/cancelled", `{"requestId":1}`)) },
		"close":  func(c *client) { c.leave() },
	} {
		t.Run(name, func(t *testing.T) {
			eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
				c.send(c.call("1", "gated", `{}`))
				r.held()
				leave(c)
				r.journal("abandoned")
				if r.approve(); name == "cancel" {
					c.roundTrip(s)
				}
				r.equal(len(s.arrivals), 0)
			})
		})
	}
}

func TestPendingCallRunsWhenRepeated(t *testing.T) {
	r := newRig(t, func(p *enforce.Policy) { p.Approval.Hold = -1 })
	c, s := r.connect(pairing{"stdio", "process", handshake})
	r.has(c.ask(c.call("1", "gated", `{}`)), `"verdict":"pending"`, `"retry":true`, r.held())
	r.approve()
	c.send(c.call("2", "gated", `{}`))
	r.equal(s.next().id(), 2)
}

func TestApprovalByElicitationRequest(t *testing.T) {
	eachPairing(t, []string{handshake}, func(r *rig, c *client, s *server) {
		const yes = `{"action":"accept","content":{"approve":true}}`
		question := c.ask(c.call("1", "gated", `{"n":1}`))
		r.has(question, "elicitation/create", "gated")
		id := field(question, "id")
		c.send(result(id[:len(id)-2]+`"`, yes)) // a guess
		c.send(result(id, `{"action":"accept","content":{"approve":false,"reason":"not today"}}`))
		r.has(c.next(), `"isError":true`, "not today")

		c.send(result(field(c.ask(c.call("2", "gated", `{"n":2}`)), "id"), yes))
		s.next().answer(text("x"))
		r.equal(c.next(), result("2", text("x")))
		r.equal(r.records(recorder.TypeAnswer)[1].Answer.Via, "elicitation")

		// An operator is quicker, and the question is withdrawn.
		id = field(c.ask(c.call("3", "gated", `{"n":3}`)), "id")
		r.approve()
		r.equal(field(c.next(), "params", "requestId"), id)
		r.equal(s.next().id(), 3)
	}, elicit)
}

func TestApprovalByInputRequired(t *testing.T) {
	eachPairing(t, []string{stateless}, func(r *rig, c *client, s *server) {
		again := func(args, state string) string {
			return c.request("2", "tools/call", `"name":"gated","arguments":`+args+state+
				`,"inputResponses":{"gatekeeper/approval":{"action":"accept","content":{"approve":true}}}`)
		}
		question := c.ask(c.call("1", "gated", `{"n":1}`))
		r.has(question, "input_required", "elicitation/create")
		state := `,"requestState":` + field(question, "result", "requestState")

		r.has(c.ask(again(`{"n":1}`, "")), "input_required") // an answer to no question
		r.has(c.ask(again(`{"n":1}`, `,"requestState":"made up"`)), "-32602")
		r.has(c.ask(again(`{"n":2}`, state)), "-32602")
		c.send(again(`{"n":1}`, state))
		a := s.next()
		r.equal(a.text, c.call("2", "gated", `{"n":1}`))
		a.answer(text("x"))
		r.equal(c.next(), result("2", text("x")))
		r.has(c.ask(again(`{"n":1}`, state)), "-32602")
		r.journal("reject reject confirmed ok reject")
	}, elicit)
}

func TestManyRoundsAreOneCall(t *testing.T) {
	eachPairing(t, []string{stateless}, func(r *rig, c *client, s *server) {
		round := func(id, args, state string) string {
			return c.request(id, "tools/call", `"name":"gated","arguments":`+args+`,"inputResponses":{},"requestState":"`+state+`"`)
		}
		c.send(c.call("1", "gated", `{"a":1,"b":2}`))
		r.approve()
		for _, state := range []string{"one", "two"} {
			s.next().answer(`{"resultType":"input_required","requestState":"` + state + `"}`)
			r.has(c.next(), state)
			r.has(c.ask(round("2", `{"a":1,"b":3}`, state)), "-32602")
			c.send(round("3", `{"b":2, "a":1}`, state))
		}
		s.next().answer(text("INTERNAL"))
		r.has(c.next(), `"isError":true`, "!INTERNAL")
		r.journal("confirmed reject reject ok")

		c.send(c.call("4", "gated", `{}`))
		r.approve()
		s.next().answer(`{"resultType":"input_required","requestState":"three"}`)
		c.next()
		r.must(r.operator().Halt("run", ""))
		r.has(c.ask(round("5", `{}`, "three")), `"isError":true`, "halt")
	})
}

func TestTaskResultIsTiedToItsCall(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		created, method, wrap := `{"task":{"taskId":"t","status":"working"}}`, "tasks/result", func(body string) string { return body }
		if c.revision == stateless {
			created, method = `{"resultType":"task","taskId":"t","status":"working"}`, "tasks/get"
			wrap = func(body string) string { return `{"taskId":"t","status":"completed","result":` + body + `}` }
		}
		fetch := func(task, body string) string {
			c.send(c.request("2", method, `"taskId":"`+task+`"`))
			s.next().answer(wrap(body))
			return c.next()
		}
		c.send(c.call("1", "echo", `{}`))
		s.next().answer(created)
		r.equal(c.next(), result("1", created))
		r.journal("allow")
		for range 2 {
			r.has(fetch("t", text("INTERNAL")), `"isError":true`, "!INTERNAL")
		}
		r.has(fetch("t", text("INTERNAL, changed")), "-31000", "!INTERNAL")
		r.has(fetch("other", text("INTERNAL")), "-31000", "!INTERNAL")
		r.journal("allow ok")
		r.equal(r.records(recorder.TypeResult)[0].Result.Body, recorder.Commit([]byte(text("INTERNAL"))))
	})
}

func TestTaskResultInANotification(t *testing.T) {
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "process", stateless})
	c.send(c.call("1", "echo", `{}`))
	a := s.next()
	a.answer(`{"resultType":"task","taskId":"t"}`)
	c.next()
	a.say(note("notifications/tasks", `{"taskId":"unknown","status":"completed","result":`+text("INTERNAL")+`}`))
	a.say(note("notifications/tasks", `{"taskId":"t","status":"completed","result":`+text("INTERNAL")+`}`))
	r.has(c.next(), `"taskId":"t"`, `"isError":true`, "!INTERNAL")
	r.journal("allow ok")
}
