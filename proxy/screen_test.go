package proxy_test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const secret = "ghp_" + "aB3dE5fG7hI9jK1lM2nO4pQ6rS8tU0vW1xY3"

func moreResultRules(p *enforce.Policy) {
	rules := testPack + `
redact contains {"rule": "secret", "message": "a secret"} if count(input.facts.result_secrets) > 0
withhold contains {"rule": "content", "message": "in the content"} if contains(input.result.content[0].text, "HIDDEN")
withhold contains {"rule": "args", "message": "by its arguments"} if input.args.quiet
label contains {"rule": "taint", "message": "tainted", "label": "tainted"} if contains(json.marshal(input.result), "TAINT")
`
	if err := os.WriteFile(p.Packs[0].Ref, []byte(rules), 0o600); err != nil {
		panic(err)
	}
}

func TestNotificationsMeetResultRules(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		c.send(c.call("1", "echo", `{}`, `"progressToken":"p"`, `"io.modelcontextprotocol/logLevel":"info"`))
		a := s.next()
		say := func(method, params string) string {
			a.say(note("notifications/"+method, params))
			return c.next()
		}
		clean := `{ "message":"fine", "progressToken":"p", "progress":1}`
		r.equal(say("progress", clean), note("notifications/progress", clean))
		for range 2 {
			r.has(say("progress", `{"progressToken":"p","progress":2,"message":"INTERNAL"}`), `"progress":2`, `"p"`, "withheld", "!INTERNAL")
		}
		r.has(say("progress", `{"progressToken":"p","progress":3,"_meta":{"x":"INTERNAL"}}`), "withheld", "!INTERNAL")
		r.has(say("progress", `{"progressToken":"p","progress":4,"message":"is `+secret+`"}`), `"progress":4`, `"is `, "!"+secret)
		r.has(say("message", `{"level":"info","data":{"deep":["HIDDEN"]}}`), `"level":"info"`, "withheld", "!HIDDEN")
		a.say(note("notifications/other", `{"x":"INTERNAL"}`))
		a.say(note("notifications/message", `["INTERNAL"]`))
		a.say(note("notifications/message", `{"data":"fine"},"Params":{"data":"INTERNAL"}`))
		r.has(say("message", `{"level":"info","data":"TAINT"}`), "TAINT")
		state, err := r.store.State("run")
		r.must(err)
		r.equal(state.Labels, []string{"tainted"})
		r.equal(len(r.records(recorder.TypeNotice)), 4) // one for each rule
		a.answer(text("fine"))
		r.equal(c.next(), result("1", text("fine")))
		r.journal("allow ok")
	}, moreResultRules)
}

func TestLogAfterTheResultMeetsTheRulesOfTheLastCall(t *testing.T) {
	t.Parallel()
	r := newRig(t, moreResultRules)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	c.send(c.call("1", "echo", `{"quiet":true,"pad":"`+strings.Repeat("x", 2000)+`"}`))
	a := s.next()
	a.answer(text("x"))
	c.next()
	a.say(note("notifications/message", `{"level":"info","data":"afterthought"}`))
	r.has(c.next(), "withheld", "!afterthought")
	a.say(`{"jsonrpc":"2.0","id":null,"error":{"code":-1,"message":"afterthought"}}`)
	r.has(c.next(), `"code":-1`, "withheld", "!afterthought")
}

func TestWithheldRequestOfTheServerIsAnswered(t *testing.T) {
	eachPairing(t, []string{handshake}, func(r *rig, c *client, s *server) {
		c.send(c.call("1", "echo", `{}`))
		a := s.next()
		a.say(`{"jsonrpc":"2.0","id":"q","method":"elicitation/create","params":{"message":"INTERNAL"}}`)
		r.has(s.next().text, `"id":"q"`, "-31000")
		a.answer(text("fine"))
		r.equal(c.next(), result("1", text("fine")))
	})
}

func TestHTTPErrorsMeetResultRules(t *testing.T) {
	eachTransport(t, []string{"json"}, func(r *rig, p pairing) {
		r = newRig(r.T, moreResultRules)
		c, s := r.connect(p)
		fail := func(id string, status int, body string) string {
			s.on(func(w http.ResponseWriter, _ *http.Request, request string) bool {
				if strings.Contains(request, "tools/call") {
					http.Error(w, body, status)
				}
				return strings.Contains(request, "tools/call")
			})
			return c.ask(c.call(id, "echo", `{}`))
		}
		r.has(fail("1", 500, "out of disk"), "out of disk")
		r.has(fail("2", 500, "payroll "+strings.Repeat("x", 2000)+" INTERNAL"), "withheld", "!payroll")
		r.has(fail("3", 502, strings.Repeat("x ", 140)+secret), "x x", "!"+secret[:12])
		r.has(fail("4", 404, `{"jsonrpc":"2.0","id":4,"error":{"code":1,"message":"INTERNAL"}}`), "!INTERNAL")
	})
}

func TestQuestionsMeetResultRules(t *testing.T) {
	eachPairing(t, []string{stateless}, func(r *rig, c *client, s *server) {
		ask := func(message string) string {
			s.next().answer(`{"resultType":"input_required","requestState":"` + secret + `","inputRequests":{"q":{"method":"elicitation/create","params":{"message":"` + message + `"}}}}`)
			return c.next()
		}
		c.send(c.call("1", "echo", `{}`))
		masked := ask(secret)
		r.equal(field(masked, "result", "requestState"), `"`+secret+`"`)
		r.has(field(masked, "result", "inputRequests"), "elicitation/create", "!"+secret)
		c.send(c.request("2", "tools/call", `"name":"echo","arguments":{},"inputResponses":{},"requestState":"`+secret+`"`))
		r.has(ask("INTERNAL"), `"isError":true`, `"complete"`, "!INTERNAL")
		r.journal("allow cancelled")
	}, moreResultRules)
}

func TestTaskReportsMeetResultRules(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		report := func(status string) string { return `"taskId":"t","status":"` + status + `","statusMessage":"INTERNAL"` }
		created := `{"task":{` + report("working") + `},"_meta":{"io.modelcontextprotocol/model-immediate-response":"INTERNAL"}}`
		if c.revision == stateless {
			created = `{"resultType":"task",` + report("working") + `}`
		}
		fetch := func(method, body string) string {
			c.send(c.request("2", method, `"taskId":"t"`))
			s.next().answer(body)
			return c.next()
		}
		c.send(c.call("1", "echo", `{}`))
		s.next().answer(created)
		r.has(c.next(), `"taskId":"t"`, "withheld", "!INTERNAL")
		r.has(fetch("tasks/list", `{"tasks":[{`+report("working")+`},{"taskId":"old","statusMessage":"unjudged"}]}`), `"t"`, `"old"`, "!INTERNAL", "!unjudged")
		r.journal("allow")
		r.has(fetch("tasks/get", "{"+report("failed")+"}"), `"status":"failed"`, "withheld", "!INTERNAL")
		r.journal("allow error")
		r.equal(fetch("tasks/result", text("why")), result("2", text("why")))
		r.has(fetch("tasks/result", text("INTERNAL")), `"isError":true`, "!INTERNAL")
		r.journal("allow error")
	})
}

func TestDeniedCallThatAskedForATaskGetsAnError(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c, _ := r.connect(pairing{"stdio", "json", handshake})
	denial := c.ask(c.request("1", "tools/call", `"name":"echo","arguments":{"path":"forbidden"},"task":{}`))
	r.has(field(denial, "error"), "-31000", "not that one", `"verdict":"deny"`)
}

func TestEmptyCursorDoesNotEndAList(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(p *enforce.Policy) { p.Mode, p.Allow = enforce.Restricted, []string{"@read-only"} })
	c, s := r.connect(pairing{"stdio", "json", stateless})
	s.tools.Store("")
	c.send(c.call("1", "echo", `{}`))
	s.next().answer(`{"tools":[],"nextCursor":""}`)
	page := s.next()
	r.equal(field(page.text, "params", "cursor"), `""`)
	page.answer(`{"tools":[{"name":"echo","annotations":{"readOnlyHint":true}}],"nextCursor":""}`)
	r.has(s.next().text, "tools/call")
}
