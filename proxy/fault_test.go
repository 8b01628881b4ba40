package proxy_test

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestMissingServerAnswersEachRequest(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.options.Server.Command = []string{t.TempDir() + "/absent"}
	c := r.newClient("stdio", handshake)
	r.has(c.ask(c.call("1", "echo", `{}`)), `"id":1`, "could not be started", "absent")
	r.has(fmt.Sprint(receive(r, c.served, "the proxy to end")), "could not be started")
	c = r.newClient("http", handshake)
	r.has(c.ask(c.request("1", "initialize", "")), "could not be started")
	r.eventually("the log has the cause", func() bool { return strings.Contains(r.stderr.String(), "could not be started") })
	r.options.Server = proxy.Server{Command: []string{os.Args[0]}, Dir: t.TempDir() + "/nowhere"}
	c = r.newClient("http", handshake)
	r.has(c.ask(c.request("1", "initialize", "")), "working directory", "nowhere")

	closed := httptest.NewServer(nil)
	closed.Close()
	r.options.Server = proxy.Server{URL: closed.URL}
	for _, kind := range []string{"stdio", "http"} {
		c = r.newClient(kind, stateless)
		r.has(c.ask(c.request("1", "ping", "")), `"id":1`, "request to the server failed")
	}
	r.journal("")
}

func TestDyingServerAnswersEachRequest(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	c.send(c.call("1", "echo", `{}`))
	c.send(c.request("2", "ping", ""))
	c.send(c.call("3", "gated", `{}`))
	r.held()
	s.next()
	s.next().conn.Close()
	r.has(c.next()+c.next()+c.next(), `"id":1,"error"`, `"id":2,"error"`, `"id":3,"error"`, "exit status 3")
	r.has(fmt.Sprint(receive(r, c.served, "the proxy to end")), "exit status 3")
}

func TestServerThatDiesAtTheEndOfInputIsAnError(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("the server here is sh")
	}
	r := newRig(t)
	r.options.Server.Command = []string{"sh", "-c", "while read -r line; do :; done; exit 7"}
	c := r.newClient("stdio", handshake)
	c.send(c.call("1", "echo", `{}`))
	c.input.Close()
	r.has(c.next(), `"id":1,"error"`, "exit status 7")
	r.has(fmt.Sprint(receive(r, c.served, "the proxy to end")), "exit status 7")
	r.journal("allow crashed")
}

func TestEndOfInputIsNoError(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "json", handshake})
	c.send(c.call("1", "echo", `{}`))
	a := s.next()
	c.input.Close()
	a.answer(text("last"))
	r.equal(c.next(), result("1", text("last")))
	r.must(receive(r, c.served, "the proxy to end"))
}

func TestServerNoiseNeverReachesTheClient(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.options.MaxMessage = 100 << 10
	c, s := r.connect(pairing{"stdio", "process", handshake})
	c.send(c.call("1", "echo", `{}`))
	a := s.next()
	a.say("Listening \x1b[2Jon stdio\n\n[INFO] up\n" + `{"level":"info","id":1}` + "\n" + strings.Repeat("x", 1<<20))
	a.say(`{"result":` + text(strings.Repeat(`\"id\":2 `, 1<<20)) + `,"jsonrpc":"2.0","id":1}`)
	r.has(c.next(), `"id":1,"error"`, "size limit")
	r.has(r.stderr.String(), `Listening \u001b[2Jon stdio`, "[INFO] up", `"level":"info"`)
	c.roundTrip(s)
	r.journal("allow unknown allow ok")
}

func TestRunThatCannotBeOpenedDeniesTheCall(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.options.Run = func(proxy.Client) (*enforce.Run, func(), error) { return nil, nil, errors.New("disk on fire") }
	c, s := r.connect(pairing{"stdio", "process", handshake})
	r.has(c.ask(c.call("1", "echo", `{}`)), `"isError":true`, "disk on fire")
	c.send(c.request("2", "ping", ""))
	r.equal(s.next().id(), 2)
}

func TestInjectedFaults(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"process", "json"} {
		r, faults := newRig(t), make(chan recorder.Status, 3)
		r.options.BeforeForward = func(context.Context, *enforce.Run, *recorder.Call) recorder.Status { return <-faults }
		c, s := r.connect(pairing{"stdio", kind, handshake})
		faults <- recorder.StatusToolError
		faults <- ""
		faults <- recorder.StatusCrashed
		r.has(c.ask(c.call("1", "echo", `{}`)), `"isError":true`, "injected")
		c.roundTrip(s)
		r.has(c.ask(c.call("2", "echo", `{}`)), `"error"`, "injected")
		r.journal("allow tool_error allow ok allow crashed")
		r.eventually("the process has gone", func() bool { return s.running.Load() == 0 })
	}
}
