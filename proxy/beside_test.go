package proxy_test

import (
	"fmt"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
)

func TestContentOfItsOwnDoesNotHideAMessagesText(t *testing.T) {
	t.Parallel()
	r := newRig(t, moreResultRules)
	c, s := r.connect(pairing{"stdio", "process", stateless})
	for i, content := range []string{`[]`, `null`} {
		c.send(c.call(fmt.Sprint(i), "echo", `{}`))
		a := s.next()
		a.say(note("notifications/message", `{"level":"info","data":"HIDDEN","content":"x"}`))
		r.has(c.next(), "withheld", "!HIDDEN")
		a.answer(`{"content":` + content + `,"resultType":"input_required","inputRequests":{"q":{"method":"elicitation/create","params":{"message":"HIDDEN"}}}}`)
		r.has(c.next(), "withheld", "!HIDDEN")
	}
}

func TestResourceUpdateMeetsResultRulesBesideItsURI(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	c.send(c.call("1", "echo", `{}`))
	a := s.next()
	bare := note("notifications/resources/updated", `{"uri":"mem://INTERNAL"}`)
	a.say(bare)
	r.equal(c.next(), bare)
	a.say(note("notifications/resources/updated", `{"uri":"mem://a","title":"INTERNAL"}`))
	r.has(c.next(), "mem://a", "withheld", "!INTERNAL")
}

func TestShadowModeKeepsTheStatusOfAnUnknownTask(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(p *enforce.Policy) { p.Shadow = true })
	c, s := r.connect(pairing{"stdio", "process", handshake})
	c.send(c.request("1", "tasks/get", `"taskId":"old"`))
	report := `{"taskId":"old","status":"working","statusMessage":"halfway"}`
	s.next().answer(report)
	r.equal(c.next(), result("1", report))
}

func TestTextBesideAResultHaltsTheRunAtOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(p *enforce.Policy) { p.HaltOn = []string{"*:internal"} })
	c, s := r.connect(pairing{"stdio", "process", handshake})
	c.send(c.call("1", "echo", `{}`))
	a := s.next()
	a.say(note("notifications/message", `{"level":"info","data":"INTERNAL"}`))
	r.has(c.next(), "withheld")
	r.has(c.ask(c.call("2", "echo", `{}`)), `"id":2`, `"isError":true`, "halted", ":internal")
}
