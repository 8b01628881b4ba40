package e2e

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// stubbornServer ignores the end of its input and polite signals. So does its
// child, and so does one that has left the process group. It names them in a file.
const stubbornServer = `
trap '' INT TERM HUP
sleep 300 & child=$!
setsid sleep 300 & stray=$!
echo "a banner"
echo "a complaint" >&2
env > environment
echo $$ $child $stray > pids
read -r request
echo '{"jsonrpc":"2.0","id":1,"result":{"content":[]}}'
wait
`

func processLives(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func TestServerProcessTreeEnds(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{
		"EOF": 0, "EOF while blocked": 0, "SIGINT": syscall.SIGINT, "SIGTERM": syscall.SIGTERM, "SIGKILL": syscall.SIGKILL,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, stderr := harness.New(t), &harness.Buffer{}
			s.Env = append(s.Env, "GATEKEEPER_HMAC_KEY=the-bundle-key", "OTHERS=kept")
			cmd := s.Command("run", "--run", "r", "--pack", "none", "--", "sh", s.Write("server.sh", stubbornServer))
			stdin, err := cmd.StdinPipe()
			harness.Must(t, err)
			stdout, err := cmd.StdoutPipe()
			harness.Must(t, err)
			errors, err := cmd.StderrPipe() // Wait does not wait for a stray that holds this
			harness.Must(t, err)
			harness.Must(t, cmd.Start())
			go func() { _, _ = io.Copy(stderr, errors) }()

			fmt.Fprintln(stdin, simpleCall)
			if first, err := bufio.NewReader(stdout).ReadString('\n'); !strings.Contains(first, `"result"`) {
				t.Fatalf("the client got %q, %v", first, err)
			}
			stderr.Await(t, "a banner", "a complaint")
			environment, err := os.ReadFile(filepath.Join(s.Work, "environment"))
			if text := string(environment); err != nil || strings.Contains(text, "GATEKEEPER_") || !strings.Contains(text, "OTHERS=kept") {
				t.Errorf("the server's environment: %s, %v", text, err)
			}
			pids, err := os.ReadFile(filepath.Join(s.Work, "pids"))
			harness.Must(t, err)
			var server, child, stray int
			_, err = fmt.Sscan(string(pids), &server, &child, &stray)
			harness.Must(t, err)
			harness.Eventually(t, "the stray has left the group", func() bool { group, _ := syscall.Getpgid(stray); return group == stray })

			if name == "EOF while blocked" { // more than the server's pipe holds
				fmt.Fprintf(stdin, `{"jsonrpc":"2.0","method":"x","params":{"x":"%s"}}`+"\n", strings.Repeat("x", 4<<20))
			}
			if signal == 0 {
				stdin.Close()
			} else {
				harness.Must(t, cmd.Process.Signal(signal))
			}
			if err := cmd.Wait(); signal == syscall.SIGKILL {
				harness.Must(t, syscall.Kill(stray, syscall.SIGKILL)) // nothing ties it to a gatekeeper that is gone
			} else {
				harness.Must(t, err)
				s.OK("verify", "--require-sealed", "r")
			}
			harness.Eventually(t, "no process is left", func() bool { return !processLives(server) && !processLives(child) && !processLives(stray) })
		})
	}
}
