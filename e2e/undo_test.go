//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// undoProject is [dirtyProject] for a parallel test.
func undoProject(t *testing.T, config string) *harness.Sandbox {
	t.Parallel()
	return dirtyProject(t, config)
}

// dirtyProject is a repository with staged, unstaged, untracked and ignored work, under a config.
func dirtyProject(t *testing.T, config string) *harness.Sandbox {
	s := harness.New(t)
	inShell(s, `git init -qb main; git config user.name t; git config user.email t@example.com; mkdir src
echo a > src/a.py; echo b > src/b.py; printf '.env\n*.db\n' > .gitignore
printf 'import shutil\nshutil.rmtree("s" + "rc")\n' > wipe.py; git add .; git commit -qm one
echo staged >> src/a.py; git add src/a.py; echo edited >> src/a.py; echo notes > notes.txt; echo K=1 > .env; echo rows > dev.db`)
	if config != "" {
		path := filepath.Join(s.Home, "config.yaml")
		harness.Must(t, os.WriteFile(path, []byte(config), 0o600))
		s.Env = append(s.Env, "GATEKEEPER_CONFIG="+path)
	}
	return s
}

// workState is the files outside .git, and what git says of them.
func workState(t *testing.T, s *harness.Sandbox) map[string]string {
	t.Helper()
	state := diskState(t, s.Work, false)
	maps.DeleteFunc(state, func(name, _ string) bool { return strings.HasPrefix(name, "/.git/") })
	status, err := s.Program("sh", "-c", "git status --porcelain; git diff --cached").Output()
	harness.Must(t, err)
	state["git status"] = string(status)
	return state
}

func bashUse(id, command string) string {
	return fmt.Sprintf(`,"tool_name":"Bash","tool_input":{"command":%q},"tool_use_id":%q,"tool_response":{"stdout":""}`, command, id)
}

// throughHook runs a command as a client does, and returns the hook's two replies.
func throughHook(s *harness.Sandbox, id, command string) (before, after string) {
	s.T.Helper()
	if before = hookEvent(s, "PreToolUse", bashUse(id, command)); strings.Contains(before, "permissionDecision") {
		return before, ""
	}
	inShell(s, command)
	return before, hookEvent(s, "PostToolUse", bashUse(id, command))
}

func TestClaudeDestroysUnaskedAndUndoRestores(t *testing.T) {
	for _, command := range []string{"git reset --hard", "git clean -fd", "rm dev.db", "rm .env", "python3 wipe.py"} {
		t.Run(command, func(t *testing.T) {
			s := undoProject(t, "")
			s.OK("policy", "init")
			s.OK("install", "claude")
			s.Write("later.txt", "later")
			want := workState(t, s)
			harness.Must(t, os.Remove(filepath.Join(s.Work, "later.txt")))
			untouched := workState(t, s)

			wantResults(t, runClaude(s, use("Bash", fmt.Sprintf(`{"command":%q}`, command)))(), "")
			if maps.Equal(untouched, workState(t, s)) {
				t.Fatal("the command destroyed nothing")
			}
			s.Write("later.txt", "later")
			wantAll(t, "the list", s.OK("undo", "--list"), "do it", command)
			s.OK("undo")
			sameOnDisk(t, "after the undo", want, workState(t, s))
			run := onlyRun(s)
			wantCalls(s, run, "Bash allow hook")
			wantAll(t, "the log", s.OK("log", run), "took back")
		})
	}
}

func TestUndoThroughAProxy(t *testing.T) {
	s := undoProject(t, "undo: on\n")
	before := workState(t, s)
	c := s.Connect(s.FileServer(), "--run", "r")
	wantRan(t, c.Call("read_text_file", pathArgs(s, "notes.txt")))
	if _, err := os.Stat(filepath.Join(s.State, "checkpoints")); err == nil {
		t.Error("a call that only reads made a checkpoint")
	}
	wantRan(t, c.Call("write_file", fileArgs(s, "dev.db", "x")))
	wantRan(t, c.Call("write_file", fileArgs(s, "src/a.py", "replaced")))
	c.Close()
	wantAll(t, "the diff", s.OK("diff", "r"), "--- a/src/a.py", "-edited", "+replaced")
	changed := workState(t, s)
	wantAll(t, "a dry run", s.OK("undo", "--dry-run"), "src/a.py", "would change")
	sameOnDisk(t, "after a dry run", changed, workState(t, s))
	s.OK("undo")
	s.OK("undo")
	sameOnDisk(t, "after two undos", before, workState(t, s))
	s.OK("verify", "r", "--require-sealed")
}

func TestTheHookTellsOfDestroyedWorkAndUndoNamesAConflict(t *testing.T) {
	s := undoProject(t, "undo: on\n")
	if before, after := throughHook(s, "1", "git status && grep -r a src"); before+after != "" {
		t.Errorf("the replies are %s%s", before, after)
	}
	if _, err := os.Stat(filepath.Join(s.State, "checkpoints")); err == nil {
		t.Error("commands that only read made a checkpoint")
	}
	_, after := throughHook(s, "2", "git checkout -- src/a.py")
	wantAll(t, "the reply", after, "systemMessage", "src/a.py", "gatekeeper undo")
	s.Write("src/a.py", "mine")
	before := workState(t, s)
	out := s.Run("undo")
	if wantAll(t, "the undo", out.Stdout, "conflict", "src/a.py"); out.Code != 1 {
		t.Errorf("the exit code is %d", out.Code)
	}
	sameOnDisk(t, "after the undo", before, workState(t, s))
}

func TestTheAgentMayOnlyLookAtCheckpoints(t *testing.T) {
	s := undoProject(t, "undo: on\n")
	for command, allowed := range map[string]bool{
		"undo --list": true, "undo 0c9a4e13 --dry-run --json": true, "diff r": true,
		"undo": false, "undo 0c9a4e13": false, "undo --dry-run --dry-run=false": false, "undo --config --list": false, "undo --list=false": false,
	} {
		if out := s.Run("policy", "check", "Bash", fmt.Sprintf(`{"command":"gatekeeper %s"}`, command)); strings.HasPrefix(out.Stdout, "allow") != allowed {
			t.Errorf("%s: %s%s", command, out.Stdout, out.Stderr)
		}
	}
}

func TestCarefulAsksAboutLocalLossThatNothingCovers(t *testing.T) {
	s := undoProject(t, "packs: [baseline, careful]\n")
	inShell(s, "git init -q vendor/widgets; echo w > vendor/widgets/w; echo b >> src/b.py; git commit -qm two src/b.py")
	on := filepath.Join(s.Home, "on.yaml")
	harness.Must(t, os.WriteFile(on, []byte("packs: [baseline, careful]\nundo: on\n"), 0o600))
	bash := func(command string) [2]string { return [2]string{"Bash", fmt.Sprintf(`{"command":%q}`, command)} }
	for call, loses := range map[[2]string]string{
		bash("git reset -q && git checkout -- ."): "src/a.py", bash("rm .env"): ".env", bash("cd .git && echo > config"): ".git/config",
		bash("rm -rf vendor/widgets"): "vendor/widgets", bash(": > src/a.py"): "src/a.py", bash("git diff --name-only | xargs git checkout --"): "src/a.py",
		bash("find . -name '*.py' -delete"): "src/a.py", {"Write", `{"file_path":".env","content":"A=1"}`}: ".env",
		bash("git checkout src/b.py"): "", bash("find . -name '*.pyc' -delete"): "", {"Write", `{"file_path":"src/a.py","content":"new"}`}: "",
	} {
		out := s.Run("policy", "check", call[0], call[1])
		if asks := strings.Contains(out.Stdout, "local-loss"); asks != (loses != "") || !strings.Contains(out.Stdout, loses) {
			t.Errorf("%s without undo: %s%s", call[1], out.Stdout, out.Stderr)
		}
		if verdict := s.OK("policy", "check", "--config", on, call[0], call[1]); !strings.HasPrefix(verdict, "allow") {
			t.Errorf("%s with undo: %s", call[1], verdict)
		}
	}
}

func TestOnAFullDiskOnlyDestroyingCallsAreHeld(t *testing.T) {
	s := undoProject(t, "undo: on\napproval: {hold: 0s}\n")
	smallDisk(t, s)
	noise := make([]byte, 2<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it never fails
	s.Write("photo", string(noise))
	first, _ := throughHook(s, "1", "touch new")
	wantAll(t, "the first reply", first, "systemMessage", "no space left")
	if second, _ := throughHook(s, "2", "rm notes.txt"); second != "" || s.Exists("notes.txt") {
		t.Errorf("the second reply is %s", second)
	}
	if third, _ := throughHook(s, "3", "rm photo"); !strings.Contains(third, "no-checkpoint") || !s.Exists("photo") {
		t.Errorf("the third reply is %s", third)
	}
	wantAll(t, "the request", s.OK("pending"), "photo", "no space left")
}

func TestCheckpointsNeedNoGit(t *testing.T) {
	s := undoProject(t, "undo: on\n")
	before, env := workState(t, s), s.Env
	s.Env = append(s.Env[:len(s.Env):len(s.Env)], "PATH="+t.TempDir())
	if reply := hookEvent(s, "PreToolUse", bashUse("1", "rm -r src dev.db")); reply != "" {
		t.Fatal(reply)
	}
	harness.Must(t, os.RemoveAll(filepath.Join(s.Work, "src")))
	harness.Must(t, os.Remove(filepath.Join(s.Work, "dev.db")))
	hookEvent(s, "PostToolUse", bashUse("1", "rm -r src dev.db"))
	s.OK("undo")
	s.Env = env
	sameOnDisk(t, "after the undo", before, workState(t, s))
}

func TestParallelCallsAreUndoneOneByOne(t *testing.T) {
	s := undoProject(t, "undo: on\n")
	const agents = 6
	for n := range agents {
		s.Write(fmt.Sprint("f", n), fmt.Sprint(n))
	}
	var running sync.WaitGroup
	for n := range agents {
		running.Go(func() { throughHook(s, fmt.Sprint(n), fmt.Sprint("rm f", n)) })
	}
	running.Wait()
	var calls []struct {
		ID, Command string
		Files       []string
	}
	harness.Must(t, json.Unmarshal([]byte(s.OK("undo", "--list", "--json")), &calls))
	for _, c := range calls {
		if s.OK("undo", c.ID); len(c.Files) != 1 || "rm "+c.Files[0] != c.Command || !s.Exists(c.Files[0]) {
			t.Errorf("got %+v", c)
		}
	}
	if len(calls) != agents {
		t.Errorf("%d calls are listed", len(calls))
	}
}

func TestUndoingARetriedRollbackTakesBackBothAttempts(t *testing.T) {
	s := harness.New(t)
	s.Write("a", "before")
	s.Run("exec", "--run", "r", "--workspace", ".", "--", "sh", "-c", "echo after > a; mkdir d; echo made > d/made; truncate -s 17G big") // its diff fails
	if out := s.Run("rollback", "r"); out.Code != 1 || s.Exists("d") {
		t.Fatalf("the rollback was not partial: %+v", out)
	}
	harness.Must(t, os.Remove(filepath.Join(s.Work, "big")))
	s.Write("added", "mine\n")
	s.OK("rollback", "r")
	s.OK("rollback", "r", "--undo")
	inShell(s, `test "$(cat a d/made added | xargs)" = "after made mine"`)
}

func TestAScriptsNameCountsOnlyIfItCanReachMoreThanFiles(t *testing.T) {
	s := undoProject(t, "packs: [baseline, careful]\nundo: on\n")
	s.Write("nuke.py", "import os, psycopg\n")
	for script, allowed := range map[string]bool{"wipe.py": true, "./wipe.py": true, "nuke.py": false, "absent/wipe.py": false} {
		if out := s.Run("policy", "check", "Bash", fmt.Sprintf(`{"command":"python3 %s"}`, script)); strings.HasPrefix(out.Stdout, "allow") != allowed {
			t.Errorf("%s: %s%s", script, out.Stdout, out.Stderr)
		}
	}
}
