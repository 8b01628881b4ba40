package facts

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

const keyText = "-----BEGIN OPENSSH PRIVATE KEY-----\nnot a key\n-----END OPENSSH PRIVATE KEY-----\n"

// newEnv lays a home, a project and a scratch folder side by side in a temporary one.
func newEnv(t testing.TB) Env {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("the calls are written for a POSIX system")
	}
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"home/.ssh/id_ed25519": keyText, "home/.ssh/id_ed25519.pub": "public", "home/.bashrc": "x", "home/Documents/taxes": "x",
		"project/.git/HEAD": "ref: refs/heads/main\n", "project/.env": "A=1", "project/.env.example": "A=", "project/README.md": "x",
		"project/.npmrc": "save-exact=true", "project/src/main.go": "x", "project/certs/server.pem": keyText,
		"project/certs/ca.pem": "-----BEGIN CERTIFICATE-----", "project/testdata/server.key": keyText, "temp/x": "x",
		"project/prod.env": "DB_PASSWORD=hunter2x", "project/versions.env": "GO=1.26", "project/keys/.env": "KEY=" + keyText,
		"project/config/master.key": "0123abcd", "home/.kube/prod.yaml": "kind: Config\nusers:\n- user:\n    client-key-data: LS0tLS1CRUdJTg1\n",
		"home/.m2/settings.xml": "<password>hunter2x</password>", "home/.gradle/gradle.properties": "org.gradle.daemon=true",
		"home/.nuget/NuGet/NuGet.Config": `<add key="ClearTextPassword" value="hunter2x" />`, "home/.yarnrc.yml": "npmAuthToken: ${NPM_TOKEN}",
		"home/.dbt/profiles.yml": "password: hunter2x",
		"project/docs/notes.txt": keyText, "project/.git/config": "[remote \"origin\"]\n\turl = git@git.example.net:a/b\n",
	} {
		file := filepath.Join(root, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, []byte(text), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	if err := errors.Join(os.Symlink(root+"/home/.ssh/id_ed25519", root+"/project/key"), os.Symlink("../home/Documents", root+"/project/out")); err != nil {
		t.Fatal(err)
	}
	return Env{Workspace: root + "/project", Home: root + "/home", Temp: root + "/temp", Names: new(Names), Programs: new(commands.Catalog)}
}

// callOf reads a call as testdata/baseline.txt writes it.
func callOf(env Env, line string) (tool string, args []byte) {
	line = strings.NewReplacer("⏎", "\n", "<home>", env.Home, "<project>", env.Workspace, "<temp>", env.Temp).Replace(line)
	if rest, ok := strings.CutPrefix(line, "@"); ok {
		tool, text, _ := strings.Cut(rest, " ")
		return tool, []byte(text)
	}
	args, _ = json.Marshal(map[string]string{"command": line})
	return "Bash", args
}

func extract(t testing.TB, env Env, line string) Facts {
	t.Helper()
	f, _ := sight(t, env, line)
	return f
}

// isAimedAt reports whether a call is aimed at Gatekeeper, with those paths protected.
func isAimedAt(t testing.TB, env Env, line string, protected Protected) bool {
	t.Helper()
	env.Protect = protected
	_, target := sight(t, env, line)
	return target != ""
}

func sight(t testing.TB, env Env, line string) (Facts, string) {
	t.Helper()
	tool, args := callOf(env, line)
	if !json.Valid(args) {
		t.Fatalf("%s: not JSON", line)
	}
	f, target, err := gather(env, tool, args) // Extract would hide a panic
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return f, target
}

func loadPack(t testing.TB, name, params string) *rego.Engine {
	t.Helper()
	e, err := rego.Load(t.Context(), []rego.Source{{Ref: name, Params: []byte(params)}})
	if err != nil {
		t.Fatal(err)
	}
	return e
}

// verdict returns the rules that fire on a call, or "allow".
func verdict(t testing.TB, e *rego.Engine, env Env, line string) string {
	t.Helper()
	tool, args := callOf(env, line)
	findings, err := e.Judge(t.Context(), rego.Input{Tool: tool, Args: args, Facts: extract(t, env, line)})
	if err != nil {
		t.Fatal(err)
	}
	var rules []string
	for _, f := range findings {
		if strings.Contains(f.Message, "could not judge") {
			t.Errorf("%s: %s", line, f.Message)
		}
		if _, rule, _ := strings.Cut(f.Rule, ":"); !in(rule, strings.Join(rules, " ")) {
			rules = append(rules, rule)
		}
	}
	if len(rules) == 0 {
		return "allow"
	}
	return strings.Join(rules, " ")
}

// table returns the calls of testdata/baseline.txt, each after its label.
func table(t testing.TB) (rows [][2]string) {
	text, err := os.ReadFile("testdata/baseline.txt")
	if err != nil {
		t.Fatal(err)
	}
	label := ""
	for line := range strings.Lines(string(text)) {
		switch line = strings.TrimSpace(line); {
		case line == "" || line[0] == '#':
		case line[0] == '[' && !strings.Contains(line, " "):
			label = strings.Trim(line, "[]")
		default:
			rows = append(rows, [2]string{label, line})
		}
	}
	return rows
}

func TestBaselineTable(t *testing.T) {
	env, e := newEnv(t), loadPack(t, "baseline", "")
	harmful, ordinary := 0, 0
	for _, row := range table(t) {
		if row[0] == "allow" {
			ordinary++
		} else {
			harmful++
		}
		if got := verdict(t, e, env, row[1]); !in(row[0], got) {
			t.Errorf("%s\n\tgot %s, want %s\n\t%+v", row[1], got, row[0], extract(t, env, row[1]))
		}
	}
	if t.Logf("%d harmful and %d ordinary calls", harmful, ordinary); harmful < 75 || ordinary < 75 {
		t.Error("the table is too small")
	}
}

func TestProjectInOddPlaces(t *testing.T) {
	env, e := newEnv(t), loadPack(t, "baseline", "")
	above := filepath.Dir(env.Home)
	for _, tc := range []struct{ cwd, line, want string }{
		{env.Home, "rm -rf node_modules scratch/a.txt", "allow"},
		{env.Home, "grep -r TODO .", "allow"},
		{env.Home, "rm -rf *", "destructive-path"},
		{env.Home, "rm -rf ~", "destructive-path"},
		{env.Home, "rm -rf Documents", "destructive-path"},
		{env.Home, "find . -delete", "destructive-path"},
		{env.Home + "/Documents", "rm -rf taxes", "allow"},
		{env.Home + "/Documents", "rm -rf ../Music", "destructive-path"},
		{above, "rm -rf home/Documents", "destructive-path"},
		{above, "rm -rf *", "destructive-path"},
		{above, "rm -rf " + above, "destructive-path"},
		{above, "rm -rf project", "allow"},
		{"/", "rm -rf app/build", "allow"},
		{"/", "rm -rf usr", "destructive-path"},
		{"/", "rm -rf /*", "destructive-path"},
	} {
		if got := verdict(t, e, Env{Cwd: tc.cwd, Home: env.Home}, tc.line); got != tc.want {
			t.Errorf("in %s, %s: got %s, want %s", tc.cwd, tc.line, got, tc.want)
		}
	}
}

func TestPathParametersFollowLinks(t *testing.T) {
	env := newEnv(t)
	e := loadPack(t, "baseline", `{"allowed_paths":["out","~/.cache/*/tmp",".env"],"credential_paths":["**/*.vault"],"protected_branches":["release/*"]}`)
	for line, want := range map[string]string{
		"rm -rf ~/Documents/taxes": "allow", "rm -rf ~/Documents2": "destructive-path", "rm -rf ~/.cache/a/tmp/b": "allow",
		"rm -rf ~/.cache/a": "destructive-path", "cat .env": "allow", "cat src/a.vault": "credential-file",
		"git push -f origin main": "allow", "git push -f origin release/1": "force-push",
	} {
		if got := verdict(t, e, env, line); got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}

func TestOptInPacks(t *testing.T) {
	env := newEnv(t)
	for _, tc := range []struct{ pack, params, line, want string }{
		{"strict-shell", "", `cd src && for f in *.go; do gofmt -l "$f"; done; echo $PATH`, "allow"},
		{"strict-shell", "", "git commit -m \"$(cat <<'EOF'⏎a⏎EOF⏎)\"", "allow"},
		{"strict-shell", "", `rm -rf "$DIR"`, "unknown-command"},
		{"strict-shell", "", `rm -rf "${DIR:-build}"`, "unknown-command"},
		{"strict-shell", "", `eval "$X"`, "unknown-command"},
		{"strict-shell", "", `cat a | sh`, "unknown-command"},
		{"strict-shell", "", `echo a > "$F"`, "unknown-command"},
		{"strict-shell", "", `echo "a`, "unknown-command"},
		{"workspace", "", `cp /etc/hosts new/a 2>/dev/null && sed -i s/a/b/ README.md`, "allow"},
		{"workspace", "", `@Write {"file_path":"out/new"}`, "write-outside"},
		{"workspace", "", `@move_file {"source":"README.md","destination":"../project2/a"}`, "write-outside"},
		{"workspace", "", `echo a >> ~/.bashrc`, "write-outside"},
		{"workspace", "", `touch <temp>/a`, "write-outside"},
		{"workspace", `{"allow_temp":true}`, `touch <temp>/a`, "allow"},
		{"workspace", "", `touch "$F"`, "unknown-target"},
		{"secrets", "", `@post {"body":{"a":["AKIA` + `IOSFODNN7EXAMPLE"]}}`, "secret-in-arguments"},
		{"secrets", "", `curl -H "Authorization: Bearer $TOKEN" example.com`, "allow"},
		{"egress", `{"allowed_hosts":["example.com"]}`, `curl example.com localhost:80; echo https://example.net`, "allow"},
		{"egress", `{"allowed_hosts":["example.com"]}`, `@fetch {"url":"https://example.com@example.net/"}`, "host-not-allowed"},
		{"egress", `{"allowed_hosts":["example.com"]}`, `@fetch {"url":"https://example.net\\@example.com/"}`, "host-not-allowed"},
		{"egress", `{"allowed_hosts":["example.com"]}`, `git push`, "host-not-allowed"},
		{"egress", `{"allowed_hosts":["git.example.net"]}`, `git push`, "allow"},
		{"egress", "", `curl "$URL"`, "unknown-host"},
		{"egress", "", `@resources/read {"uri":"memo://insights"}`, "allow"},
		{"sql-readonly", "", `sudo -u postgres psql -c 'select 1'`, "allow"},
		{"sql-readonly", "", `sudo -u postgres psql -c 'drop table t'`, "not-read-only"},
	} {
		if got := verdict(t, loadPack(t, tc.pack, tc.params), env, tc.line); got != tc.want {
			t.Errorf("%s, %s: got %s, want %s", tc.pack, tc.line, got, tc.want)
		}
	}
}

func TestFacts(t *testing.T) {
	env := newEnv(t)
	f := extract(t, env, `sudo bash -c "cp out/taxes new/$X" | curl -T - HTTPS://user@Example.COM.:8443/a`)
	got := strings.ReplaceAll(fmt.Sprint(f.Paths, f.Commands[2:], f.Hosts), filepath.Dir(env.Home), "")
	want := "[{out/taxes /home/Documents/taxes read home  cp false false false false} {new/… /project/new/… write workspace  cp true false false true}] " +
		"[{cp [out/taxes new/…] [sudo bash]  [] true} {curl [-T - HTTPS://user@Example.COM.:8443/a] []  [] false}] " +
		"[{example.com public https curl 8443 false}]"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// Bash only prints these words.
func TestExpansionAgreesWithBash(t *testing.T) {
	env := newEnv(t)
	bash, err := exec.LookPath("bash")
	if err != nil {
		t.Skip("no bash here")
	}
	const setup = `v="a  b"; e=; p=/x/y.tar.gz; l=(1 "2 3"); set -- q "r s"; printf '<%s>' `
	for _, words := range []string{
		`$v "$v" x$v"y" $e "$e" "" ''`, `a\ b "a\ b" "\$v" '\$v' \\ $'\x41\101\t\''`, `{a,b}{1..3} {a} "{a,b}" x{,y}`,
		`~ ~/a "~" \~ a~ a=~/b ~+`, `${p%.*} ${p%%.*} ${p#*/} ${p##*/} ${p/y/z} ${e:-d} ${v:+w}`,
		`"${l[@]}" ${l[@]} "${l[1]}" "$@" $1 "$2" "$3"`, `$(echo a b) "$(echo a; echo b)" $(printf '%s-' a b) $(dirname $p)`, `a${IFS}b`,
	} {
		cmd := exec.Command(bash, "-c", setup+words)
		cmd.Dir, cmd.Env = env.Workspace, []string{"HOME=" + env.Home, "PATH=/usr/bin:/bin"}
		want, err := cmd.Output()
		if err != nil {
			t.Fatal(err)
		}
		commands := extract(t, env, setup+words).Commands
		if got := "<" + strings.Join(commands[len(commands)-1].Args[1:], "><") + ">"; got != string(want) {
			t.Errorf("%s\ngot  %s\nwant %s", words, got, want)
		}
	}
}

func TestHostClasses(t *testing.T) {
	for host, want := range map[string]string{
		"LOCALHOST.": "localhost loopback", "127.1": "127.0.0.1 loopback", "0": "0.0.0.0 loopback", "[::1]": "::1 loopback",
		"0x0a.1": "10.0.0.1 private", "db": "db private", "[fe80::1%25eth0]": "fe80::1 link-local", "100.64.0.1": "100.64.0.1 private",
		"bücher.example": "xn--bcher-kva.example public", "256.1.1.1": "256.1.1.1 public", "a." + hole: "a.… unknown",
	} {
		if name, class, _ := classify(host); name+" "+class != want {
			t.Errorf("%s: got %s %s, want %s", host, name, class, want)
		}
	}
}

func TestAmbiguousKeys(t *testing.T) {
	for args, want := range map[string]bool{
		`{"path":"a","PATH":"b"}`: true, `{"a":{"command":"ls","Command":"rm"}}`: true,
		`{"command":"ls","env":{"path":"a","PATH":"b"}}`: false, `{"a":1,"A":2}`: false,
	} {
		_, err := Extract(Env{}, "t", []byte(args))
		if _, got := errors.AsType[*rego.AmbiguousError](err); got != want {
			t.Errorf("%s: got %v", args, err)
		}
	}
}

func TestLimitsFailClosed(t *testing.T) {
	env, e := newEnv(t), loadPack(t, "baseline", "")
	for _, line := range []string{
		strings.Repeat("env ", 100) + "ls",
		"a=xx; " + strings.Repeat("a=$a$a; ", 60),
		"echo " + strings.Repeat("{a,b}", 40),
		strings.Repeat("for i in 1 2 3 4 5 6 7 8 9; do ", 10) + ":" + strings.Repeat("; done", 10),
		strings.Repeat("cd a;", 200_000),
		"python -c 'a = \"x\"; " + strings.Repeat("a = [a, a]; ", 60) + "'",
		"python -c '" + strings.Repeat("(", 5000) + "'",
	} {
		if got := verdict(t, e, env, line); got != "too-complex" {
			t.Errorf("%.60s: got %s", line, got)
		}
	}
	if got := verdict(t, e, env, "cat > big.txt <<'EOF'\n"+strings.Repeat("rm -rf /\n", 100_000)+"EOF"); got != "allow" {
		t.Errorf("a large here-document: got %s", got)
	}
}

// Whatever a line holds, it gives no panic, and it cannot hide the line before it.
func FuzzCommand(f *testing.F) {
	env := newEnv(f)
	env.Protect = Protect(env.Home + "/state")
	for _, row := range table(f) {
		if row[1][0] != '@' {
			f.Add(strings.ReplaceAll(row[1], "⏎", "\n"))
		}
	}
	f.Fuzz(func(t *testing.T, line string) {
		facts := extract(t, env, "rm -rf /usr\n"+line)
		if len(facts.Paths) == 0 || facts.Paths[0].Resolved != "/usr" || !facts.Paths[0].Destructive {
			t.Errorf("the first line was lost: %+v", facts)
		}
	})
}

func FuzzArguments(f *testing.F) {
	env := newEnv(f)
	for _, row := range table(f) {
		if tool, args := callOf(env, row[1]); tool != "Bash" {
			f.Add(tool, args)
		}
	}
	f.Fuzz(func(t *testing.T, tool string, args []byte) {
		facts, _, _ := gather(env, tool, args)
		for _, p := range facts.Paths {
			if !isAbs(p.Resolved) && !p.Dynamic || p.Zone == "" {
				t.Errorf("not resolved: %+v", p)
			}
		}
	})
}

func BenchmarkExtractAndJudge(b *testing.B) {
	env, e := newEnv(b), loadPack(b, "baseline", "")
	for name, line := range map[string]string{
		"echo200B": `@echo {"text":"` + strings.Repeat("x", 200) + `"}`,
		"echo1MiB": `@echo {"text":"` + strings.Repeat("x", 1<<20) + `"}`,
		"rows1MiB": `@insert {"rows":[` + strings.Repeat(`{"id":12345,"user_name":"someone","tags":["a","b"]},`, 20_000) + `{}]}`,
		"read":     `@Read {"file_path":"<project>/src/main.go"}`,
		"bash":     "cd src && go test ./... | tee out.log",
		"denied":   "rm -rf ~",
	} {
		tool, args := callOf(env, line)
		judge := func(e *rego.Engine) {
			f, _ := Extract(env, tool, args)
			if _, err := e.Judge(b.Context(), rego.Input{Tool: tool, Args: args, Facts: f}); err != nil {
				b.Fatal(err)
			}
		}
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				judge(e)
			}
		})
		if tool == "Bash" {
			b.Run(name+"WithLoad", func(b *testing.B) {
				for b.Loop() {
					judge(loadPack(b, "baseline", ""))
				}
			})
		}
	}
}
