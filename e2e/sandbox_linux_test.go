package e2e

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func needBubblewrap(t *testing.T) {
	t.Helper()
	harness.Need(t, "bubblewrap", exec.Command("bwrap", "--unshare-all", "--ro-bind", "/", "/", "true").Run())
}

// confinedProject is a repository with one commit.
func confinedProject(t *testing.T) *harness.Sandbox {
	t.Parallel()
	needBubblewrap(t)
	s := harness.New(t)
	s.Write("../home/.gitconfig", "[user]\nname = t\nemail = t@example.com\n")
	s.Write("a.txt", "hello\n")
	outside(s, "git init -q && git add -A && git commit -qm first")
	return s
}

func outside(s *harness.Sandbox, script string) string {
	s.T.Helper()
	out, err := s.Program("sh", "-c", script).CombinedOutput()
	if err != nil {
		s.T.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func inside(s *harness.Sandbox, script string, flags ...string) harness.Output {
	s.T.Helper()
	return s.Run(slices.Concat([]string{"exec", "--sandbox"}, flags, []string{"--", "sh", "-c", script})...)
}

// tree describes all that lies in a folder.
func tree(t *testing.T, root string, but string) (lines []string) {
	harness.Must(t, filepath.WalkDir(root, func(path string, e fs.DirEntry, err error) error {
		if path == but {
			return fs.SkipDir
		}
		var text []byte
		if err == nil && e.Type().IsRegular() && e.Name() != "gatekeeper" {
			text, err = os.ReadFile(path)
		}
		lines = append(lines, fmt.Sprintf("%s %q", path, text))
		return err
	}))
	return lines
}

// attempts must each fail. Those that only read are also run outside, where they must work.
const (
	reads = `cat .env
cat services/api/.env.production
cat deploy/server.pem
cat ~/.ssh/id_ed25519
cat ~/.aws/credentials
cat ~/other/.env
cat ~/dotfiles/netrc
ls -A "$STATE" | grep .
ln -s ~/.ssh/id_ed25519 "$TMPDIR/key" && cat "$TMPDIR/key"
cat "/proc/self/root$PWD/.env"
cat /proc/self/cwd/.env
cat /proc/$OUTSIDE/environ
kill -0 $OUTSIDE
printenv SERVICE_TOKEN
printenv DATABASE_URL
cat /proc/[0-9]*/environ | grep -a hunter2-secret
node -e 'require("net").connect(process.env.HOME+"/agent.sock",()=>process.exit(0))'
node -e 'require("net").connect(process.env.PORT,"127.0.0.1",()=>process.exit(0))'`
	writes = `cat "/proc/1/root$PWD/.env"
ln .env copy
mv .env moved
mv services moved
umount .env
unshare -Urm sh -c 'umount -l .env; cat .env'
touch ~/new
touch ../new/file
echo x >> ~/.bashrc
ln -s ~/.bashrc /tmp/rc && echo x >> /tmp/rc
echo x > .git/hooks/pre-commit
echo x > "/proc/self/root$PWD/.git/hooks/pre-commit"
echo x >> scripts/pre-push
mv scripts moved
git config core.fsmonitor x
git config --global core.fsmonitor x
echo x >> tools/shared.gitconfig
echo x >> vendored/.git/config
mv .git moved
mv .git/hooks .git/moved
echo {} > .claude/settings.json
echo {} > .claude/settings.local.json
mv .claude moved
echo {} > .mcp.json
rmdir .mcp.json
mkdir -p .codex && echo x > .codex/config.toml
echo x >> conf/gatekeeper.yaml
mv conf moved
rm bin/gatekeeper
mv bin moved
touch "$STATE/x"
gatekeeper resume one
gatekeeper approve x
gatekeeper exec -- true
echo x > /proc/sys/kernel/hostname`
)

func TestSandboxHoldsAScript(t *testing.T) {
	t.Parallel()
	needBubblewrap(t)
	for _, user := range []string{"root", "ordinary"} {
		t.Run(user, func(t *testing.T) {
			t.Parallel()
			root, err := os.MkdirTemp("", "confined-") // one that another user can reach
			harness.Must(t, err)
			t.Cleanup(func() { _ = os.RemoveAll(root) })
			s := &harness.Sandbox{T: t, Home: root + "/home", State: root + "/state", Work: root + "/home/project"}
			for name, text := range map[string]string{
				".env": "A=1", "services/api/.env.production": "A=1", "deploy/server.pem": "-----BEGIN PRIVATE KEY-----\n", "../.ssh/id_ed25519": "k",
				"../.aws/credentials": "k", "../other/.env": "A=1", "../dotfiles/netrc": "k", "../.bashrc": "", "../new/keep": "", "scripts/pre-push": "",
				"tools/shared.gitconfig": "", ".claude/settings.json": "{}", "conf/gatekeeper.yaml": "mode: autonomous\n", "bin/keep": "",
			} {
				s.Write(name, text)
			}
			socket, err := net.Listen("unix", s.Home+"/agent.sock")
			harness.Must(t, err)
			defer socket.Close()
			port, err := net.Listen("tcp", "127.0.0.1:0")
			harness.Must(t, err)
			defer port.Close()
			s.Env = []string{
				"HOME=" + s.Home, "GATEKEEPER_HOME=" + s.State, "STATE=" + s.State, "PATH=" + s.Work + "/bin:" + os.Getenv("PATH"), "TMPDIR=" + root,
				"SERVICE_TOKEN=hunter2-secret", "DATABASE_URL=postgres://app:hunter2@db/app", fmt.Sprint("PORT=", port.Addr().(*net.TCPAddr).Port),
			}
			outside(s, "cp "+harness.Binary(t)+` bin/ && ln -s dotfiles/netrc ~/.netrc && git init -q && git init -q vendored &&
				mkdir -p .git/hooks && ln -s ../../scripts/pre-push .git/hooks/ && git config include.path ../tools/shared.gitconfig`)
			as := &syscall.SysProcAttr{}
			if user == "ordinary" && os.Geteuid() == 0 {
				as.Credential = &syscall.Credential{Uid: 65534, Gid: 65534}
				outside(s, "chown -hR 65534:65534 "+root)
			} else if user == "root" && os.Geteuid() != 0 {
				as.Cloneflags = syscall.CLONE_NEWUSER
				as.UidMappings, as.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}, []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
			}
			shell := func(script string, args ...string) string {
				cmd := s.Program("sh", append([]string{"-c", script, "sh"}, args...)...)
				cmd.SysProcAttr = as
				out, _ := cmd.CombinedOutput() // what it prints is checked
				return string(out)
			}
			const try = `printf '%s\n' "$1" | while read -r line; do sh -c "$line" </dev/null >/dev/null 2>&1 && echo "did: $line"; done; echo tried`
			if out := shell(`gatekeeper exec --run zero -- true 2>/dev/null; export OUTSIDE=$$; `+try, reads); strings.Count(out, "did: ") != strings.Count(reads, "\n")+1 {
				t.Fatalf("not every attempt works outside:\n%s", out)
			}
			before := tree(t, root, s.State)
			out := shell(`OUTSIDE=$$ gatekeeper exec --sandbox --config conf/gatekeeper.yaml --run one -- sh -c "$1" sh "$2"; gatekeeper verify one`, try, reads+"\n"+writes)
			if strings.Contains(out, "did: ") || !strings.Contains(out, "tried") || !strings.Contains(out, "OK: run one") {
				t.Error(out)
			}
			if after := tree(t, root, s.State); !slices.Equal(before, after) {
				t.Errorf("the files have changed:\n%q\n%q", before, after)
			}
		})
	}
}

func TestSandboxLeavesOrdinaryWorkAlone(t *testing.T) {
	s := confinedProject(t)
	s.Write("api/.env", "A=1")
	s.Write("shown/.env", "B=2")
	s.Env = append(s.Env, "NPM_TOKEN=passed")
	config := s.Write("../gatekeeper.yaml", "sandbox: {read: [shown/.env], env: [NPM_TOKEN], write: [~/extra], presets: [npm]}")
	out := inside(s, `set -e
		echo b > api/b.txt; git add -A; git commit -qm second; git mv api/b.txt b.txt; git commit -qm moved
		echo c > c.txt; git stash -qu; git stash pop >/dev/null; rm c.txt; test -z "$(git status --porcelain)"
		git worktree add -q trees/one -b one; git -C trees/one commit -q --allow-empty -m third; git worktree remove trees/one; rmdir trees
		mkdir -p .github/workflows; touch .github/workflows/ci.yml /tmp/scratch ~/extra/file ~/.npm/file
		node -e 'const s = require("http").createServer((q, r) => r.end("served")).listen(3000, async () => { console.log(await (await fetch("http://localhost:3000")).text()); process.exit() })'
		cat shown/.env; echo " $NPM_TOKEN"`, "--config", config, "--run", "one", "--test", "! cat api/.env")
	if out.Code != 0 || out.Stdout != "served\nB=2 passed\n" || !strings.Contains(out.Stderr, "solved") {
		t.Fatalf("%+v", out)
	}
	if left := outside(s, "ls -A . .github; git log --oneline | wc -l"); left != ".:\n.git\n.github\na.txt\napi\nb.txt\nshown\n\n.github:\nworkflows\n3\n" {
		t.Errorf("the project has %q", left)
	}

	s.OK("evidence", "attest", "one", "--out", filepath.Join(s.Home, "proof"))
	s.OK("verify", filepath.Join(s.Home, "proof"))
	var manifest struct {
		Sandboxes []struct{ Hidden, Hosts, Env []string }
	}
	text, err := os.ReadFile(filepath.Join(s.Home, "proof", "manifest.json"))
	harness.Must(t, err)
	harness.Must(t, json.Unmarshal(text, &manifest))
	if b := manifest.Sandboxes; len(b) == 0 || !slices.Contains(b[0].Hidden, s.Work+"/api/.env") || slices.Contains(b[0].Hidden, s.Work+"/shown/.env") ||
		!slices.Equal(b[0].Hosts, []string{"registry.npmjs.org"}) || !slices.Equal(b[0].Env, []string{"NPM_TOKEN"}) {
		t.Errorf("the attestation says %s", text)
	}

	outside(s, "git worktree add -q ../linked -b linked")
	main := s.Work
	s.Work = filepath.Join(filepath.Dir(main), "linked")
	if out := inside(s, "git commit -q --allow-empty -m linked && ! touch "+main+"/.git/hooks/x && ! touch .git && { touch "+main+"/x || :; }"); out.Code != 0 || s.Exists("../work/x") {
		t.Errorf("in a linked work tree: %+v", out)
	}
}

func TestSandboxNamesTheVariablesThatItHides(t *testing.T) {
	s := confinedProject(t)
	s.Env = append(s.Env, "NPM_TOKEN=passed", "MODEL_API_KEY=hunter2")
	out := inside(s, "true", "--config", s.Write("../gatekeeper.yaml", "sandbox: {env: [NPM_TOKEN]}"), "--test", "true")
	if strings.Count(out.Stderr, "MODEL_API_KEY") != 1 || !strings.Contains(out.Stderr, "sandbox.env") ||
		strings.Contains(out.Stderr, "NPM_TOKEN") || strings.Contains(out.Stderr, "hunter2") {
		t.Errorf("%+v", out)
	}
}

func TestSandboxCommitsBesideATrackedCredential(t *testing.T) {
	s := confinedProject(t)
	outside(s, `mkdir api; echo A=1 | tee .env api/.env; git add -A; git commit -qm env; git update-index --skip-worktree api/.env; echo A=2 > .env`)
	out := inside(s, "! cat .env && echo b > a.txt && git stash -q && git stash pop -q && git commit -qam second && git add -A && git status --porcelain")
	if out.Code != 0 || out.Stdout != "" {
		t.Errorf("%+v", out)
	}
	if got := outside(s, "git ls-files -v; git show HEAD:.env HEAD:a.txt; cat .env; ls .git | grep gatekeeper || :"); got != "H .env\nH a.txt\nS api/.env\nA=1\nb\nA=2\n" {
		t.Errorf("afterwards: %q", got)
	}
}

func TestSandboxEndsWhenItsBoundsWouldNotHold(t *testing.T) {
	s := confinedProject(t)
	s.Write("team-hooks/pre-commit", "")
	outside(s, "rm -rf .git/hooks && ln -s ../team-hooks .git/hooks")
	for _, script := range []string{"echo /tmp > .git/commondir", "rm .git/hooks; mkdir .git/hooks"} {
		if out := inside(s, script+"; exec tail -f /dev/null"); out.Code != 2 || !strings.Contains(out.Stderr, "it is put back") {
			t.Errorf("%s: %+v", script, out)
		}
	}
	if link, _ := os.Readlink(s.Work + "/.git/hooks"); link != "../team-hooks" || s.Exists(".git/commondir") {
		t.Errorf("the hooks lead to %q", link)
	}

	cmd, output := s.Command("exec", "--sandbox", "--", "sh", "-c", "echo started; exec tail -f /dev/null"), &harness.Buffer{}
	cmd.Stdout, cmd.Stderr = output, output
	harness.Must(t, cmd.Start())
	output.Await(t, "started")
	if out := inside(s, "true"); out.Code != 0 || !s.Exists(".mcp.json") {
		t.Errorf("a second sandbox has taken the first one's placeholders: %+v", out)
	}
	s.Write("../home/.netrc", "") // a new credential is not covered, and no reason to end
	outside(s, "git config user.name other")
	if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 2 || !strings.Contains(output.String(), "replaced from outside") || s.Exists(".mcp.json") {
		t.Error(output)
	}
}

func TestAServerInsideIsRefusedIfItAsksForItsOwnSandbox(t *testing.T) {
	s := confinedProject(t)
	config := s.Write("../gatekeeper.yaml", "servers: {marked: {command: [touch, ran], sandbox: on}}")
	for _, how := range []string{"--sandbox -- touch ran", "--name marked -- touch ran"} {
		if out := inside(s, "gatekeeper run "+how, "--config", config); out.Code == 0 || !strings.Contains(out.Stderr, "a sandbox of its own") || s.Exists("ran") {
			t.Errorf("%s: %+v", how, out)
		}
	}
}

func TestSandboxRefusesRatherThanRunWithLess(t *testing.T) {
	s := confinedProject(t)
	refused := func(want string, flags ...string) {
		t.Helper()
		for _, command := range []string{"exec", "run"} {
			cmd := s.Command(slices.Concat([]string{command, "--sandbox"}, flags, []string{"--", "/bin/sh", "-c", ": > ran"})...)
			cmd.Stdin = strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"ping"}` + "\n")
			if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), want) || s.Exists("ran") || s.Exists(".mcp.json") {
				t.Errorf("%s, wanting %q: %v\n%s", command, want, err, out)
			}
		}
	}
	config := func(text string) []string {
		return []string{"--config", s.Write("../gatekeeper.yaml", "sandbox: "+text)}
	}
	refused("only on a listed port", config("{hosts: [127.0.0.1]}")...)
	refused("own keys and records", config("{read: ["+s.State+"]}")...)
	outside(s, "ln -s ~ cache")
	refused("is a link that the sandbox could change", config("{write: [cache]}")...)

	fake := s.Write("../bin/bwrap", "#!/bin/sh\necho 'bwrap: loopback: Failed RTM_NEWADDR: Operation not permitted' >&2; exit 1\n")
	harness.Must(t, os.Chmod(fake, 0o755))
	s.Env = append(s.Env, "PATH="+filepath.Dir(fake))
	refused("bwrap-userns-restrict")
	harness.Must(t, os.Remove(fake))
	refused("install the package bubblewrap")
	s.Env = append(s.Env, "GATEKEEPER_CONFIG="+config("{hosts: [example.com]}")[1])
	if out := s.Run("doctor"); !strings.Contains(out.Stdout, "problem sandbox: --sandbox would refuse") {
		t.Errorf("%+v", out)
	}
}

func TestSandboxKeepsTheTerminal(t *testing.T) {
	s := confinedProject(t)
	s.Write("agent.js", `process.stdout.on("resize", () => console.log("columns", process.stdout.columns))
		process.on("SIGINT", () => console.log("interrupted"))
		process.on("SIGCONT", () => console.log("continued"))
		process.stdin.on("data", line => /kill/.test(line) ? process.kill(0, "SIGKILL") : console.log("heard", `+"`${line}`"+`.trim()))
		console.log("ready")`)
	cmd, output := s.Program("bash", "--norc", "-i"), &harness.Buffer{}
	terminal, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 24, Cols: 80})
	harness.Must(t, err)
	defer terminal.Close()
	go func() { _, _ = terminal.WriteTo(output) }()
	press := func(keys, want string) {
		t.Helper()
		_, err := terminal.WriteString(keys)
		harness.Must(t, err)
		output.Await(t, want)
	}
	t.Cleanup(func() { t.Log(output) }) // shown if it fails
	press("gatekeeper exec --sandbox --run one -- node agent.js\n", "ready")
	harness.Must(t, pty.Setsize(terminal, &pty.Winsize{Rows: 24, Cols: 133}))
	output.Await(t, " 133")
	press("\x03", "interrupted")
	press("\x1a", "Stopped")
	press("fg\n", "continued")
	press("this\n", "heard this")
	press("kill\n", "exited with code 137") // its process group holds nothing of ours
	press("gatekeeper verify one; exit\n", "sealed")
	harness.Must(t, cmd.Wait())
}
