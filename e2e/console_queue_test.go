package e2e

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// types sends each character as a key, wherever the focus is.
func (b *tab) types(text string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(text))
}

// holds waits until an expression is true in the page.
func (b *tab) holds(script string) {
	b.t.Helper()
	harness.Eventually(b.t, script, func() bool { return b.shows(script) })
}

// outwait lets the page's own timers run past the time for which a key is held back.
func (b *tab) outwait() {
	b.t.Helper()
	b.eval("(window.waited = false, setTimeout(() => window.waited = true, 700))")
	b.holds("waited")
}

// holdWrites holds a write of each file, and returns the requests' ids.
func holdWrites(s *harness.Sandbox, c *harness.Client, names ...string) (ids []string) {
	for i, name := range names {
		c.Start("write_file", fileArgs(s, name, "x"))
		ids = append(ids, s.Pending(i + 1)[i].ID)
	}
	return ids
}

func TestTextIsNeverKeysInTheConsole(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 10m}")
	ids := holdWrites(s, s.Connect(s.FileServer(), "--run", "r"), "a", "b", "c", "d")
	b := openTab(t, s, startConsole(t, s).link)
	b.ready(ids[0])
	b.types("j")
	b.ready(ids[1])

	b.types("rDo not write this file, ")
	s.OK("deny", ids[1])
	b.sees(".detail", "no longer waiting")
	b.types("ask")
	b.outwait()
	b.types(" the team first\r")
	b.outwait()
	if len(s.Records("r", "answer")) != 1 {
		t.Fatal("the reason answered a call")
	}
	wantParts(t, b.eval("reason.value"), "Do not write this file, ask the team first")

	// The place in the list is kept. There, a sentence is typed with no field to take it.
	b.types("\x1bj")
	b.ready(ids[2])
	b.sees(".grants", "with 2 more now waiting")
	b.types("try ")
	b.outwait()
	b.types("a")
	b.outwait()
	b.sees("#toast", "looks like text")
	if len(s.Records("r", "answer")) != 1 {
		t.Fatal("a sentence answered a call")
	}

	// So are words that are typed slowly. A space would press the button that has the focus.
	for _, slow := range [][2]string{{"t", "ry\r"}, {"a", " \r"}} {
		b.types("\x1b" + slow[0])
		b.sees(".confirm:not([hidden])", "with 2 more now waiting, unread")
		b.fits("confirm")
		for _, key := range slow[1] {
			b.types(string(key))
			b.outwait()
		}
		if len(s.Records("r", "answer")) != 1 {
			t.Fatalf("%q, typed slowly, answered a call", slow)
		}
	}

	b.types("\x1br")
	b.eval(`(reason.value = "é".repeat(501), reason.dispatchEvent(new Event("input")))`)
	b.types("\r")
	b.sees(".answer", "2 bytes too long")
	b.eval(`reason.value = "not with ghp_" + "aB3dE6gH9".repeat(4)`)
	b.types(" ok\r")
	b.sees("#toast", "was masked")
	b.ready(ids[3])
	b.types("k")
	b.ready(ids[0])
	s.OK("approve", ids[3], "--always") // under the same user name
	b.sees(".detail", "Your grant let it through")
	s.Pending(0)
}

// A faultyLink stands between the page and the console.
type faultyLink struct {
	url              string
	stalled, failing atomic.Bool
	release          chan struct{} // lets a failing post have its reply
}

func linkTo(t *testing.T, console *runningConsole) *faultyLink {
	target, err := url.Parse(console.url)
	harness.Must(t, err)
	link, proxy := &faultyLink{release: make(chan struct{})}, httputil.NewSingleHostReverseProxy(target)
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) {}
	proxy.ModifyResponse = func(r *http.Response) error {
		if link.stalled.Load() {
			<-r.Request.Context().Done()
		}
		return nil
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost || !link.failing.Load() {
			proxy.ServeHTTP(w, r)
			return
		}
		select {
		case <-link.release:
			http.Error(w, `{"error":"the store is full"}`, http.StatusUnprocessableEntity)
		case <-t.Context().Done():
		}
	}))
	t.Cleanup(server.Close)
	link.url = server.URL + "/#token=" + console.token
	return link
}

func TestTheConsoleTellsOfAFaultyConnection(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 10m}")
	link := linkTo(t, startConsole(t, s))
	b := openTab(t, s, link.url)
	b.sees(".empty", "Nothing is waiting")
	link.stalled.Store(true)
	ids := holdWrites(s, s.Connect(s.FileServer(), "--run", "r"), "a", "b")
	b.sees("#trouble", "out of date")
	b.sees(".empty", "Calls may be waiting")
	link.stalled.Store(false)
	b.ready(ids[0])
	b.holds("trouble.hidden")

	link.failing.Store(true)
	b.click("#approve")
	b.types("j")
	b.ready(ids[1])
	close(link.release)
	b.sees("#notices", "The store is full")
}

func TestATabSignsAsTheOperatorThatItNames(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, fmt.Sprintf("approval: {hold: 10m}\nconsole: {operators: {oncall: 'sha256:%x', security: 'sha256:%x'}}",
		sha256.Sum256([]byte("token-1")), sha256.Sum256([]byte("token-2"))))
	ids, console := holdWrites(s, s.Connect(s.FileServer(), "--run", "r"), "a"), startConsole(t, s)
	second := openTab(t, s, console.url+"#token=token-1")
	second.sees("#me", "oncall")
	ctx, closeTab := chromedp.NewContext(second.ctx)
	defer closeTab()
	first := &tab{t, ctx}
	first.do(chromedp.Navigate(console.url))
	first.click("#account:not([hidden]) #sign-out")
	first.sees("#token", "")
	first.eval(`(token.value = "token-2", document.querySelector(".check input").checked = true, token.form.requestSubmit())`)
	first.sees("#me", "security")
	closeTab()

	second.sees("#me", "security")
	second.ready(ids[0])
	second.eval("approve.click()")
	s.Pending(0)
	wantParts(t, s.Records("r", "answer")[0].Line, `"by":"security"`)
	second.visit("#token=token-1")
	second.sees("#me", "oncall")

	second.eval(`document.getElementById("sign-out").click()`)
	second.sees("#token", "")
	second.eval(`(token.value = "“token-2”", token.form.requestSubmit())`)
	second.sees("#me", "security")
}

func TestTheQueueTellsWhatBecameOfACall(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 10m}")
	c := s.Connect(s.FileServer(), "--run", "r")
	ids := holdWrites(s, c, "a", "b", "c")
	b := openTab(t, s, startConsole(t, s).link)
	b.ready(ids[0])
	s.OK("resume", "r", "--max-calls", "0")
	b.click("#approve")
	b.sees("#notices", "has not run. The tool's next call was denied")
	s.OK("resume", "r", "--max-calls", "10")

	b.ready(ids[1])
	c.Close()
	b.click("#approve")
	b.sees("#notices", "Its agent is not waiting")
	b.ready(ids[2])
	s.OK("deny", ids[2]) // under the same user name
	b.sees(".detail", "You denied it")
}

func TestTheQueueShowsWhatTellsCallsApart(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.Write("conf/team.rego", `package team
confirm contains {"rule": "two", "message": "m", "approvers": 2} if input.args.content`)
	approvedMode(s, "approval: {hold: 0s}\npacks: [./team.rego]")
	c, same := s.Connect(s.FileServer(), "--run", "r"), strings.Repeat(`same\n`, 320)
	c.Call("edit_file", `{"path":"p","edits":[{"oldText":"`+same+`before","newText":"`+same+`after"}]}`)
	c.Call("write_file", fileArgs(s, strings.Repeat("a-long-folder/", 20)+"the-name.txt", "x"))
	list := s.Pending(2)
	s.OK("approve", list[1].ID)
	b := openTab(t, s, startConsole(t, s).link)
	b.ready(list[0].ID)
	b.sees(".row", "1 of 2")
	b.sees(".summary", "the-name.txt")
	b.holds(`[...document.querySelectorAll(".summary")].every(e => e.scrollHeight <= e.clientHeight && e.scrollWidth <= e.clientWidth)`)
	b.sees(".added", "after")
	b.sees(".cut", "317 unchanged lines")
	b.click(".cut .more")
	b.sees(".below:not([hidden])", "")
	b.types(kb.End)
	b.holds(`document.querySelector(".below").hidden`)

	b.visit("#/requests/" + list[0].ID)
	b.eval("notify.hidden = false")
	b.do(chromedp.EmulateViewport(320, 640))
	b.holds(`[...document.querySelectorAll(".bar, #account")].every(e => e.scrollWidth <= e.clientWidth)`)
	b.do(chromedp.EmulateViewport(740, 360))
	b.holds(`document.querySelector(".body").clientHeight > 300`)

	b.visit("#/run?id=later")
	b.sees(".empty", "cannot be shown")
	s.Connect(s.FileServer(), "--run", "later").Call("write_file", fileArgs(s, "a", "x"))
	b.sees("#resume", "")
	b.eval("resume.click()")
	b.eval(`document.querySelector(".steer input[type=number]").value = "1e30"`)
	b.holds(`!document.querySelector(".steer").checkValidity()`)
}
