//go:build unix

package e2e

import (
	"io"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func TestWatchAnswersOnlyTheRequestThatIsShown(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 10m}")
	c := s.Connect(s.FileServer(), "--run", "r")
	watch, screen := s.Command("pending", "--watch"), &harness.Buffer{}
	terminal, err := pty.StartWithSize(watch, &pty.Winsize{Rows: 40, Cols: 100})
	harness.Must(t, err)
	defer terminal.Close()
	go io.Copy(screen, terminal) //nolint:errcheck // it ends with the terminal
	read := 0
	at := func(text, keys string) {
		t.Helper()
		harness.Eventually(t, "the terminal shows "+text, func() bool { return strings.Contains(screen.String()[read:], text) })
		read += strings.Index(screen.String()[read:], text) + len(text)
		_, err := terminal.WriteString(keys)
		harness.Must(t, err)
	}
	hold := func(name string, waiting int) (*harness.Call, string) {
		call := c.Start("write_file", strings.Replace(fileArgs(s, name, "x"), `"x"`, hostileText, 1))
		return call, s.Pending(waiting)[waiting-1].ID[:8]
	}

	first, id := hold("first", 1)
	at("Answer "+id, "")
	second, next := hold("second", 2)
	at("", "y")
	if wantRan(t, first.Wait()); s.Pending(1)[0].ID[:8] != next {
		t.Fatal("the key answered the later request")
	}

	// The shown request goes, and another takes its place, just as the operator says yes.
	at("Answer "+next, "")
	third, last := hold("third", 2)
	s.OK("deny", next)
	second.Wait()
	at("answered elsewhere", "y")
	at("That key answered nothing", "\r")
	at("Answer "+last, "r")
	at("Reason", "not todax\x7fy\r")
	if r := third.Wait(); !strings.Contains(r.Text(), "not today") || s.Exists("second") || s.Exists("third") {
		t.Fatalf("%+v", r)
	}

	fourth, id := hold("fourth", 1)
	at("Answer "+id, "t")
	at("Enter confirms", "\r")
	wantRan(t, fourth.Wait())
	at("this tool for 10m", "q")
	if harness.Must(t, watch.Wait()); strings.Contains(screen.String(), "\x1b[2J") || strings.Contains(screen.String(), "\u202e") {
		t.Errorf("the terminal got the agent's escapes: %q", screen)
	}
}
