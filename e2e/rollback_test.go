//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// diskState describes all that lies in a folder, .git included. With times, a rewrite counts as a change.
func diskState(t *testing.T, dir string, times bool) map[string]string {
	t.Helper()
	state := map[string]string{}
	harness.Must(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := e.Info()
		if err != nil {
			return err
		}
		body, _ := os.Readlink(path)
		if info.Mode().IsRegular() {
			data, err := os.ReadFile(path)
			harness.Must(t, err)
			body = string(data)
		}
		if name := strings.TrimPrefix(path, dir); times || strings.Contains(name, "/.git/") {
			body += info.ModTime().String()
		}
		state[strings.TrimPrefix(path, dir)] = fmt.Sprintf("%v %q", info.Mode(), body)
		return nil
	}))
	return state
}

func sameOnDisk(t *testing.T, what string, want, got map[string]string) {
	t.Helper()
	all := maps.Clone(want)
	maps.Copy(all, got)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if want[name] != got[name] {
			t.Errorf("%s: %q is %.200s, want %.200s", what, name, got[name], want[name])
		}
	}
}

func inShell(s *harness.Sandbox, script string) {
	s.T.Helper()
	if out, err := s.Program("sh", "-ec", script).CombinedOutput(); err != nil {
		s.T.Fatalf("%v\n%s", err, out)
	}
}

// askHook is a shell function for scripted agents: `ask TOOL [FLAGS...]` puts a call to the hook.
const askHook = `ask() { tool=$1; shift; asked=$((asked+1))
printf '{"session_id":"own","hook_event_name":"PreToolUse","tool_name":"%s","tool_input":{},"tool_use_id":"t%s"}' "$tool" $asked | gatekeeper hook claude "$@"; }
`

// vandalism returns a script that changes a workspace at random. A step may fail, as an earlier one has moved its file.
func vandalism(random *rand.Rand, names []string) string {
	pick := func() string { return "'./" + strings.ReplaceAll(names[random.IntN(len(names))], "'", `'\''`) + "'" }
	script := "exec 2>/dev/null; echo first > made\n"
	var links []string // last, so that the script itself never writes through one
	for step := range 6 + random.IntN(8) {
		a, b := pick(), pick()
		switch random.IntN(12) {
		case 0, 1:
			script += fmt.Sprintf("test -L %s || printf 'edit\\r\\n\\0%d' >> %[1]s\n", a, step)
		case 2:
			script += fmt.Sprintf("mkdir -p %s.d/empty && echo new > %[1]s.d/build.log\n", a)
		case 3:
			script += "rm -rf " + a + "\n"
		case 4:
			script += fmt.Sprintf("mv %s %s.moved\n", a, b)
		case 5:
			script += fmt.Sprintf("chmod %o %s\n", []int{0, 0o444, 0o555, 0o777, 0o2750, 0o600}[random.IntN(6)], a)
		case 6:
			script += fmt.Sprintf("rm -rf %s; mkdir %[1]s\n", a)
		case 7:
			script += fmt.Sprintf("rm -rf %s; echo file > %[1]s\n", a)
		case 8:
			script += []string{"echo '*' > .gitignore\n", "rm .gitignore\n", "mkfifo pipe\n"}[random.IntN(3)]
		case 9, 10:
			links = append(links, fmt.Sprintf("rm -rf %s; ln -sn \"$OUTSIDE\" %[1]s\n", a))
		case 11:
			links = append(links, fmt.Sprintf("rm -rf %s; ln \"$OUTSIDE/main.go\" %[1]s\n", a))
		}
	}
	// The deepest first, as a folder's link would lead the later ones outside.
	slices.SortStableFunc(links, func(a, b string) int {
		depth := func(line string) int { return strings.Count(line[:strings.Index(line, ";")], "/") }
		return depth(b) - depth(a)
	})
	return script + strings.Join(links, "")
}

func TestHundredSeededRunsAreRestoredExactly(t *testing.T) {
	for lane := range 4 {
		t.Run(fmt.Sprint("seeds from ", lane*25), func(t *testing.T) {
			t.Parallel()
			s := harness.New(t)
			outside := filepath.Join(s.Home, "outside")
			s.Env = append(s.Env, "OUTSIDE="+outside)
			names := []string{"src", "src/deep", "empty", "link", "dangling"}
			for _, name := range []string{"src/main.go", "src/deep/a b.txt", "run.sh", "crlf.txt", "dirty", "staged", "it's \"odd\"\n-é*"} {
				s.Write(name, name+"\r\n$Id$\n")
				names = append(names, name)
			}
			s.Write(".gitignore", "*.log\n.env\n")
			s.Write(".gitattributes", "* text=auto eol=lf ident\n")
			inShell(s, `mkdir empty "$OUTSIDE"; echo theirs > "$OUTSIDE/main.go"; chmod 751 run.sh; ln -s crlf.txt link; ln -s nowhere dangling`)
			if lane > 0 { // the first is no repository
				inShell(s, `git init -q; git config user.name n; git config user.email e@example.com; git add -A; git commit -qm one
					echo stashed >> dirty; git stash -q; echo more >> staged; git add staged`)
			}
			inShell(s, `echo uncommitted >> dirty; echo mine > untracked; chmod 640 untracked; echo SECRET=1 > .env`)
			names = append(names, "untracked")
			before, around := diskState(t, s.Work, false), diskState(t, s.Home, true)
			for seed := lane * 25; seed < lane*25+25 && !t.Failed(); seed++ {
				// It goes on writing after the denial, until it is ended.
				script := askHook + vandalism(rand.New(rand.NewPCG(uint64(seed), 0)), names) +
					"ask Forbidden >/dev/null; while :; do echo late >> late; sleep 0.01; done"
				out := s.Run("exec", "--workspace", ".", "--deny", "Forbidden", "--timeout", "2m", "--report", "-", "--", "sh", "-c", script)
				var report struct {
					Outcome  string
					Rollback struct {
						Verified bool
						Changes  []any
					}
				}
				if err := json.Unmarshal([]byte(out.Stdout), &report); err != nil || out.Code != 1 || report.Outcome != "failed" ||
					!report.Rollback.Verified || len(report.Rollback.Changes) == 0 {
					t.Errorf("seed %d: exit %d\n%s%s", seed, out.Code, out.Stdout, out.Stderr)
				}
				sameOnDisk(t, fmt.Sprint("the workspace after seed ", seed), before, diskState(t, s.Work, false))
				sameOnDisk(t, fmt.Sprint("the home folder after seed ", seed), around, diskState(t, s.Home, true))
			}
		})
	}
}

func TestRollbackBehindAProxyWaitsForCallsInFlight(t *testing.T) {
	s := harness.New(t)
	s.Write("kept.txt", "before")
	config := filepath.Join(s.Home, "config.yaml")
	harness.Must(t, os.WriteFile(config, []byte("rollback: {when: on-violation, wait: 2m}\ndeny: [move_file]\n"), 0o600))
	before := diskState(t, s.Work, false)
	flags := []string{"--config", config, "--run", "r"}
	client := s.Connect(s.FileServer(), flags...)
	if reply := client.Call("write_file", fmt.Sprintf(`{"path":%q,"content":"after"}`, filepath.Join(s.Work, "kept.txt"))); !reply.OK() {
		t.Fatal(reply)
	}
	hook := func(event string) {
		cmd := s.Command(append([]string{"hook", "claude"}, flags...)...)
		cmd.Stdin = strings.NewReader(`{"session_id":"s","hook_event_name":"` + event + `","tool_name":"Slow","tool_input":{},"tool_response":{},"tool_use_id":"slow"}`)
		harness.Must(t, cmd.Run())
	}
	hook("PreToolUse")
	if reply := client.Call("move_file", `{"source":"a","destination":"b"}`); reply.OK() {
		t.Fatal("the call was not denied")
	}
	if reply := client.Call("list_allowed_directories", `{}`); !strings.Contains(reply.Text(), "halted") {
		t.Errorf("after the violation: %s", reply.Text())
	}
	s.Write("slow.txt", "what the call in flight writes")
	hook("PostToolUse")
	harness.Eventually(t, "the rollback is recorded", func() bool { return len(s.Records("r", "rollback")) == 1 })
	client.Close()
	sameOnDisk(t, "the workspace", before, diskState(t, s.Work, false))
	if n := len(s.Records("r", "snapshot")); n != 1 {
		t.Errorf("%d snapshots, want 1", n)
	}
	s.OK("verify", "r")
	s.OK("rollback", "r", "--undo")
	if !s.Exists("slow.txt") {
		t.Error("undo did not bring back what the rollback removed")
	}
}
