package e2e

import (
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func TestARunsPageFromBeforeItsStartToAfterItsEnd(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	console := startConsole(t, s)
	b := openTab(t, s, console.url+"#/run?id=early")
	b.do(chromedp.SendKeys(chromedp.CSS("#token"), "“"+console.token+"” \r"))
	b.sees(".empty", "No such run")
	agent := &session{Sandbox: s, id: "early"}
	agent.shell("ls")
	b.sees(".notes", "keeps only hashes")
	b.click("summary.entry")
	b.sees(".opened", "record: {content: heads}")

	agent.event("SessionEnd", map[string]any{})
	b.sees("#verification", "Verified and sealed")
	b.sees(".news button:not([hidden])", "new event")
	b.sees(".opened", "Only a hash") // the row that is being read has stayed open
	b.click("#halt")
	b.sees(".steer", "This run has finished")
	b.click("#resume")
	b.do(chromedp.SendKeys(chromedp.CSS(".steer input[type=number]"), "99999999999999999999999\r"))
	b.holds(`document.querySelector(".steer input:invalid") !== null`)
	if len(s.Records("early", "open")) != 1 {
		t.Error("looking at the run added a part")
	}
}

func TestGrantsAndRememberedAnswersHaveOnePage(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 0s}")
	c := s.Connect(s.FileServer(), "--run", "r")
	c.Call("write_file", fileArgs(s, "a", "x"))
	s.OK("approve", s.Pending(1)[0].ID, "--remember")
	c.Call("read_text_file", pathArgs(s, "a"))
	s.OK("approve", s.Pending(1)[0].ID, "--always")
	b := openTab(t, s, startConsole(t, s).link)
	b.click("#nav-grants")
	b.sees("#rules", "write_file")
	b.sees("#grants", "read_text_file")
	b.fits("allowed")
	b.click(".forget")
	b.sees("#rules", "None.")
	b.click(".revoke")
	b.sees("#grants", "None.")
}

func TestAListStillLooksForNewRowsAfterASlowReply(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	agent := &session{Sandbox: s, id: "r"}
	agent.shell("ls")
	b := openTab(t, s, startConsole(t, s).link)
	b.sees(".empty", "Nothing is waiting")
	b.eval(`(window.skew = 0, performance.now = (now => () => now() + skew)(performance.now.bind(performance)))`)
	b.eval(`window.fetch = (fetch => (...args) => fetch(...args).finally(() => skew += 2000))(fetch)`)
	b.click("#nav-calls")
	b.sees(".call", "Bash")
	agent.shell("pwd")
	b.eval("skew += 3600000")
	b.sees(".news button:not([hidden])", "Show 1 new call")
}
