package e2e

import (
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func TestAnEditedRuleIsRememberedFromTheConsole(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 10m}")
	ids := holdWrites(s, s.Connect(s.FileServer(), "--run", "r"), "a.md", "b.md", "c.go")
	b := openTab(t, s, startConsole(t, s).link)
	b.ready(ids[0])
	b.holds(`document.querySelector(".offered").value.endsWith("/write_file")`)
	b.visit("#/requests/" + ids[0])
	b.sees(".picked #approve:enabled", "")
	b.fits("request")
	b.do(chromedp.EmulateViewport(320, 640))
	b.holds(`document.querySelector(".body").clientHeight > 320`)
	b.click(".wider")
	b.holds(`remember.clientWidth > 200`)
	b.do(chromedp.SendKeys(chromedp.CSS(".offered"), "(path:*.md)"))
	b.click("#remember")
	b.sees(".confirm", "/write_file(path:*.md) in this project")
	b.fits("remember")
	b.click("#confirm")
	harness.Eventually(t, "both calls that the rule covers to run", func() bool { return len(s.Records("r", "result")) == 2 })
	if left := s.Pending(1); left[0].ID != ids[2] {
		t.Errorf("waiting: %+v", left)
	}
	wantParts(t, s.OK("policy", "rules"), "/write_file(path:*.md)")
}
