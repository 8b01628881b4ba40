package e2e

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// A tab is a page in headless Chromium. An uncaught exception or a breach of the page's policy fails its test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(t *testing.T, s *harness.Sandbox, link string) *tab {
	t.Helper()
	var path string
	var err error
	for _, name := range []string{"google-chrome", "chromium-browser", "chromium"} {
		if path == "" {
			path, err = exec.LookPath(name)
		}
	}
	harness.Need(t, "Chromium", err)
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.Env("HOME="+s.Home),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-proxy-server", true), chromedp.WindowSize(1200, 800))
	ctx, expire := context.WithTimeout(context.Background(), 4*harness.Patience)
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err == nil && t.Context().Err() == nil && (m.Type == chromedp.ConsoleException || m.Type == chromedp.ConsoleError) && !strings.Contains(m.Text, "status of 4") {
				t.Errorf("the browser's console says: %s", m.Text)
			}
		}
	}()
	t.Cleanup(func() { closeTab(); stop(); expire(); <-done })
	b := &tab{t, ctx}
	b.do(chromedp.Navigate(link))
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	harness.Must(b.t, chromedp.Do(b.ctx, steps...))
}

func (b *tab) eval(script string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))
	harness.Must(b.t, err)
	return text
}

// shows reports whether an expression is true. It is not while the page reloads.
func (b *tab) shows(script string) bool {
	is, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script))
	return err == nil && is
}

// sees waits until an element that matches a selector is there and shows a text.
func (b *tab) sees(selector, text string) {
	b.t.Helper()
	script := fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.innerText.includes(%q))", selector, text)
	for deadline := time.Now().Add(harness.Patience); !b.shows(script); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("%s never showed %q; the page says:\n%.3000s", selector, text, b.eval("document.body.innerText"))
		}
	}
}

// aimScript returns the middle of an element. Until a click lands there, the page gets none that lands elsewhere.
const aimScript = `(selector => {
	window.guard ??= event => {
		if (!window.aim || event.target.closest(aim)) window.aim = "";
		else event.preventDefault(), event.stopPropagation();
	};
	addEventListener("click", guard, true);
	const element = document.querySelector(window.aim = selector);
	element.scrollIntoViewIfNeeded();
	const box = element.getClientRects()[0];
	return [box.x + box.width / 2, box.y + box.height / 2];
})(%q)`

// click clicks with the mouse. The page may be drawn again between the aim and the click, which is then repeated.
func (b *tab) click(selector string) {
	b.t.Helper()
	selector += ":not(:disabled)"
	b.sees(selector, "")
	harness.Eventually(b.t, "a click lands on "+selector, func() bool {
		at, err := chromedp.Run(b.ctx, chromedp.Evaluate[[2]float64](fmt.Sprintf(aimScript, selector)))
		if err != nil {
			return false
		}
		b.do(chromedp.MouseClickXY(at[0], at[1]))
		return !b.shows("Boolean(window.aim)")
	})
}

// search types into the field for text, and waits for the rows of the whole text, and not of its start.
func (b *tab) search(text string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS("[name=grep]"), text))
	b.holds(fmt.Sprintf(`location.hash.includes(%q) && !document.querySelector(".rows").ariaBusy`, "grep="+text))
}

// ready waits until a request is open and takes an answer.
func (b *tab) ready(id string) {
	b.t.Helper()
	b.sees(fmt.Sprintf("[data-id='%s'] #approve:enabled", id), "")
}

func (b *tab) visit(hash string) { b.eval(fmt.Sprintf("location.hash = %q", hash)) }

func TestTheConsoleInABrowser(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 10m}")
	const run = "<b>r</b>/.."
	console, c := startConsole(t, s), s.Connect(s.FileServer(), "--run", run)
	hold := func(args string, waiting int) (*harness.Call, string) {
		call := c.Start("write_file", args)
		return call, s.Pending(waiting)[waiting-1].ID
	}

	// A webhook's link leads to its request, by way of the sign-in.
	_, older := hold(fileArgs(s, "older", "x"), 1)
	call, id := hold(fileArgs(s, "approved", "x"), 2)
	b := openTab(t, s, console.url+"#/requests/"+id)
	b.do(chromedp.SendKeys(chromedp.CSS("#token"), "wrong\r"))
	b.sees(".banner", "not accepted")
	b.do(chromedp.SendKeys(chromedp.CSS("#token"), console.token+"\r"))
	b.ready(id)
	b.sees(".facts", "200 calls and $0.10")
	b.click("#approve")
	wantRan(t, call.Wait())
	wantParts(t, s.Records(run, "answer")[0].Line, `"via":"console"`)

	// When the open request goes, a key does not fall on the next.
	b.ready(older)
	b.eval(`(window.notes = [], document.hasFocus = () => false, window.Notification = class { static permission = "granted"; constructor(title) { notes.push(title) } })`)
	call, id = hold(strings.Replace(fileArgs(s, "hostile", "x"), `"x"`, hostileText, 1), 2)
	b.sees("#count", "2")
	wantParts(t, b.eval("notes"), "write_file waits for approval")
	s.OK("deny", older)
	b.sees(".detail", "no longer waiting")
	b.do(chromedp.KeyEvent("y"), chromedp.KeyEvent("j"))
	b.ready(id)
	b.sees(".args", `<img src=x onerror="document.title='run'"><!channel> \u001b[2J\u202egnp.exe\u200b\U000e0041 end`)
	if got := b.eval(`[document.querySelectorAll("main img, main b").length, document.querySelectorAll(".args mark").length, document.title]`); got != "0,4,(1) Gatekeeper" {
		t.Errorf("elements from the agent, marked characters and title: %s", got)
	}
	b.do(chromedp.KeyEvent("r"), chromedp.KeyEvent("not any day"), chromedp.KeyEvent("\x1b"), chromedp.KeyEvent("n"))
	if r := call.Wait(); !strings.Contains(r.Text(), "not any day") || s.Exists("hostile") || !s.Exists("approved") {
		t.Fatalf("%+v", r)
	}

	call, id = hold(fileArgs(s, "long", "\tpad"+strings.Repeat(" ", 900)+"end \n"+strings.Repeat("line\n", 400)+"THE END"), 1)
	b.ready(id)
	b.sees(".line:has(.tab):has(.trailing)", "pad900 spacesend")
	b.sees(".cut", "more bytes not shown")
	b.sees(".below:not([hidden])", "More below")
	b.click(".cut .more")
	b.sees(".args", "THE END")
	// The operator goes to another page just as the reply to their answer comes.
	b.eval(`Response.prototype.json = (json => async function() {
		const reply = await json.call(this);
		if (this.url.endsWith("/approve")) location.hash = "#/runs";
		return reply;
	})(Response.prototype.json)`)
	b.types("a")
	b.sees(".confirm:not([hidden])", "for the rest of the run")
	b.types("\r")
	wantRan(t, call.Wait())

	b.click(".runs a")
	b.sees("h1", run)
	b.sees("#verification", "Intact, not sealed")
	b.sees(".entry.violation", "not any day")
	b.click(".revoke")
	b.sees(".entry", "revoke")
	b.click("#halt")
	b.click(".steer .danger")
	b.sees(".notes", "Halted by")
	wantRefusal(t, c.Call("write_file", fileArgs(s, "late", "x")), "deny", "halt")
	b.click("#resume")
	b.do(chromedp.SendKeys(chromedp.CSS(".steer input[type=number]"), "7\r"))
	b.sees(".spend", "2 of 7")
	c.Close()
	b.sees("#verification", "Verified and sealed")

	journals, err := filepath.Glob(filepath.Join(s.State, "runs/*/journal.jsonl"))
	harness.Must(t, err)
	data, err := os.ReadFile(journals[0])
	harness.Must(t, err)
	harness.Must(t, os.WriteFile(journals[0], []byte(strings.Replace(string(data), "not any day", "not any way", 1)), 0o600))
	b.click("#verification button")
	b.sees("#verification", "Does not verify")
	if outside := b.eval(`performance.getEntriesByType("resource").map(e => e.name).filter(url => !url.startsWith(location.origin))`); outside != "" {
		t.Errorf("the page loaded %s", outside)
	}
}

// With SCREENSHOTS set to a folder, this also saves a picture of each view there.
func TestTheConsoleFitsEachScreen(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.Write("conf/team.rego", `package team
confirm contains {"rule": "publish", "message": "Publishing a package cannot be undone."} if contains(input.args.command, "publish")`)
	approvedMode(s, "approval: {hold: 0s, skip: ['@read-only']}\npacks: [./team.rego]\ndeny: [move_file]\nprices: {read_text_file: 0.004}\n"+
		fmt.Sprintf("console: {operators: {oncall: 'sha256:%x'}}", sha256.Sum256([]byte("token-1"))))
	b := openTab(t, s, startConsole(t, s).url)
	look := func(name, hash, selector string) {
		t.Helper()
		b.visit(hash)
		b.sees(selector, "")
		for _, size := range [][2]int64{{1120, 640}, {740, 360}, {320, 640}, {360, 740}} {
			b.do(chromedp.EmulateViewport(size[0], size[1]))
			if wide := b.eval(`[...document.querySelectorAll("body, main, .body, .list, .card, .bar")].filter(e => e.scrollWidth > e.clientWidth).map(e => e.tagName + e.className)`); wide != "" {
				t.Errorf("%s overflows at a width of %d: %s", name, size[0], wide)
			}
			for _, scheme := range []string{"light", "dark"} {
				if dir := os.Getenv("SCREENSHOTS"); dir != "" {
					// The manual uses a picture, in which the temporary folder would only distract.
					b.eval(fmt.Sprintf(`[...document.querySelectorAll("main *")].flatMap(e => [...e.childNodes]).forEach(n => n.data &&= n.data.replace(%q, "/src/shop"))`, s.Work))
					b.save(filepath.Join(dir, fmt.Sprintf("%s-%d-%s.png", name, size[0], scheme)), scheme)
				}
			}
		}
	}
	look("sign-in", "#/", "#token")
	b.visit("#token=token-1")
	b.sees(".empty", "Nothing is waiting")
	if strings.Contains(b.eval("location.href"), "token") {
		t.Error("the token stays in the address bar")
	}
	look("queue-0", "#/", ".empty")
	look("runs-0", "#/runs", ".sheet .empty")

	c := s.Connect(s.FileServer(), "--run", "fix-login", "--name", "files")
	s.Write("a.txt", "hello")
	c.Call("read_text_file", pathArgs(s, "a.txt"))
	c.Call("move_file", `{"source":"a.txt","destination":"b.txt"}`)
	c.Call("edit_file", `{"path":"src/session.ts","edits":[{`+
		`"oldText":"export function isValid(session: Session): boolean {\n  if (!session.user) return false;\n  return session.expires > Date.now();\n}",`+
		`"newText":"export function isValid(session: Session): boolean {\n  if (!session.user) return false;\n  if (session.revoked) return false;\n  return session.expires * 1000 > Date.now();\n}"}]}`)
	edit := "#/requests/" + s.Pending(1)[0].ID
	look("queue-1", edit, "#approve:enabled")
	look("run-1", "#/run?id=fix-login", ".entry")

	shell := s.Connect(s.FileServer(), "--run", "release-2.4", "--name", "shell")
	shell.Call("run_command", `{"command":"npm version minor && npm publish --access public","timeout":120}`)
	c.Call("write_file", `{"path":"docs/sessions.md","content":"# Sessions\n\nA revoked session is no longer valid.\n"}`)
	shell.Call("run_command", `{"command":"git push origin main --tags"}`)
	look("queue-4", edit, "#approve:enabled")
	look("command", "#/requests/"+s.Pending(4)[1].ID, ".request:has(.command) #approve:enabled")
	shell.Call(strings.Repeat("long_name", 12), `{"command":`+hostileText+`,"text":"`+strings.Repeat("w", 70000)+`"}`)
	look("hostile", "#/requests/"+s.Pending(5)[4].ID, ".request:has(.cut) #approve:enabled")
	for i := range 195 {
		c.Start("write_file", fmt.Sprintf(`{"path":"locales/%d/messages.json","content":"{}"}`, i))
	}
	b.sees("#count", "200")
	look("queue-200", "#/", ".row:nth-child(200)")
	look("runs-200", "#/runs", ".runs")
	look("run-200", "#/run?id=fix-login", "#older")
	b.click("#older")
	b.sees(".pager", "Newest")
}

func (b *tab) save(path, scheme string) {
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	harness.Must(b.t, err)
	picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	harness.Must(b.t, err)
	harness.Must(b.t, os.WriteFile(path, picture, 0o600))
}
