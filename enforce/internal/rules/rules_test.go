package rules

import (
	"encoding/json"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
)

// project lays out a folder in which calls are judged, and never run.
func project(t testing.TB) facts.Env {
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	env := facts.Env{Workspace: root + "/p", Home: root + "/home"}
	for _, file := range []string{"p/src/a.go", "p/private/key", "p/.git/config", "p/.env", "p/bare/HEAD", "home/notes", "vault/x"} {
		file = filepath.Join(root, file)
		if err := os.MkdirAll(filepath.Dir(file), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(file, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for link, target := range map[string]string{"out": env.Home, "src/key": "../private/key", "private/notes": env.Home + "/notes", "vault": root + "/vault", "dotgit": ".git", "git-push": root + "/git"} {
		if err := os.Symlink(target, filepath.Join(env.Workspace, link)); err != nil {
			t.Skip("no links here:", err)
		}
	}
	return env
}

func set(t testing.TB, use Use, texts ...string) *Set {
	var parsed []*Rule
	for _, text := range texts {
		r, err := Parse(text, use)
		if err != nil {
			t.Fatal(err)
		}
		parsed = append(parsed, r)
	}
	return NewSet(parsed)
}

// call reads `TOOL {JSON}`, or else a command line.
func call(env facts.Env, text string) *Call {
	c := &Call{Tool: "Bash"}
	if name, args, found := strings.Cut(text, ` {"`); found && !strings.Contains(name, " ") {
		c.Tool, c.Args = name, []byte(`{"`+args)
	} else {
		c.Args, _ = json.Marshal(map[string]string{"command": text})
	}
	if server, tool, found := strings.Cut(c.Tool, "/"); found {
		c.Server, c.Tool = server, tool
	}
	c.Facts, _ = facts.Extract(env, c.Tool, c.Args)
	c.Site = func() facts.Site { return facts.SiteOf(env) }
	c.Account = func() facts.Account {
		if c.Server != "" {
			return facts.Account{{}}
		}
		return facts.AccountFor(env, c.Tool, c.Args, c.Facts)
	}
	return c
}

func TestAllowing(t *testing.T) {
	env := project(t)
	for _, c := range []struct{ rules, yes, no []string }{
		{
			[]string{"Bash(npm test:*)", "Bash(git commit *)", "Bash(make)", "Bash(bin/test:*)", "Bash(FOO=1 go test:*)"},
			[]string{
				"npm test", "npm test -- -u 2>&1", `'npm' te\st >/dev/null`, "CI=1 timeout 5 npm test", "time npm test && make", "cd . && npm test",
				"git commit -m \"$(cat <<'EOF'\nFix (a) `b`\nEOF\n)\"", "./bin/test x", "FOO=1 go test ./...", "if make; then npm test; fi",
			},
			[]string{
				"npm publish", "npm tests", "'npm test'", "make all", "npm test; ls", "npm test > f", "npm test < .env", "npm test $X", "npm test $(make)", "./npm test",
				"/tmp/npm test", "PATH=. npm test", "PATH=.; npm test", "export PATH=.; npm test", "NODE_OPTIONS=-r./x npm test", "env LD_PRELOAD=x npm test",
				"npm() { id; }; npm test", "alias npm=id; npm test", "sudo npm test", "cd / && npm test", "npm test --script-shell=./x", "npm test --prefix /x",
				"npm test # \\\nid", "npm test \\\n#\nid", "npm test\rid", "npm test <<E\n$(id)\nE", "npm test <<E\nE\\\n\nid\nE", "npm test $((a))", "npm test ${x:=y}", "npm test <(id)",
				"npm test {fd}>/dev/null", "npm test >/dev/tcp/h/1", "npm test >&f", "npm test *", "go test", "FOO=1 BAR=2 go test", "cd src && bin/test", "",
				"git commit -m \"$(cat <<'E'\nE)\"; id; : \"$(\nE\n)\"", "for PATH in .; do npm test; done", "LANG=zh_CN.GBK npm test",
				`Bash {"command":"npm test","env":{"PATH":"."}}`, `Bash {"command":"npm test","workdir":"/"}`, `Bash {"command":"npm test","Command":"id"}`,
				`Bash {"command":"npm test","dangerouslyDisableSandbox":true}`, `sh/Bash {"command":"npm test"}`,
			},
		},
		{
			[]string{ReadOnlyCommands},
			[]string{
				"ls *.go", "cat < .env | sort | uniq -c", "cd src && git log -3", "find . -name '*.go'", "diff <(ls) <(ls src)", `echo "$(git status)" $?`,
				"for f in a b; do wc -l $f; done", "sed -n 1p src/*.go", "git show HEAD~1:a", "set -e; [ -f a ] || exit 1", "cat src/{a,b}.go ~/notes",
			},
			[]string{
				"find . -delete", "find *", "find . -{delete,print}", "find . -d?lete", `find . $'\x2ddelete'`, "find . -exec cat {} +", "for f in -delete; do find . $f; done",
				"git -c core.pager=id log", "GIT_PAGER=id git log", "git diff --outp=f", "cd bare && git log", "git -C out status", "sort --compress-program=id a",
				"uniq src/*", "printf -v PATH .; ls", "[[ -v 'a[$(id)]' ]]", "[ -v 'a[$(id)]' ]", "((a))", "cat $(ls)", "ls | xargs cat", "echo $(id -u; rm a)", "echo `rm a`",
				"ls > f", "ls >(rm a)", "cat < /dev/tcp/h/1", "./ls", "LS", "ls =id", "hash -p ./x ls; ls", "command cd /; git log", "env", "echo ${a@P}", "echo $[a]",
				"while ls; do rm a; done", "case a in a) rm a;; esac", "coproc rm a", "ls (", `Read {"file_path":"a"}`,
			},
		},
		{
			[]string{"Edit(./**)", "Bash(ln:*)"},
			[]string{
				"sed -i s/a/b/ src/a.go", "mkdir -p a/{b,c} && mv src/a.go a/b", "cat > f <<'E'\n$(id)\nE", "echo x >> f", "rm -rf src/old ./*.o", "cp src/a.go b.go",
				`Write {"file_path":"new/x"}`, `Edit {"file_path":"src/key"}`,
			},
			[]string{
				"echo x > ../f", "echo x > out/f", "echo x > private/notes", "echo x > .git/hooks/pre-commit", "echo x >> dotgit/config", "echo x > .GIT/config", "echo x > d/HEAD",
				"ln -s /etc e && echo x > e/f", "mv private p; echo x > p/notes", "mv out o", "rm -rf .", "rm -rf src/..", "rm -rf .*", "rm -rf ./.?*", "cp /etc/passwd f", "cat ~/notes > f",
				"cp -r src x", "mv src/a.go ..", "touch ./-i; sed s/a/b/ *", "sed -i 's/a/b/w /x' f", "sed -i p f -e 'w /x'", "echo x > $F", "echo x >! ../f", "chmod +x f", "echo x",
				`Write {"file_path":"out/x"}`, `Write {"file_path":".git/config"}`, `Write {"content":"x"}`, `fs/Write {"file_path":"x"}`,
			},
		},
		{
			[]string{"Edit(src/**)", "Edit(*.md)", "Edit(.git/info/**)", ReadOnlyCommands},
			[]string{"cd src && touch b", "touch docs/a.md", "echo x > .git/info/exclude", "cp ~/notes src"},
			[]string{"touch b", "touch x/src/b", "cd src; touch b", "cd src || touch b", "(cd src) && touch b", "! cd src && touch b", "cd src | cat && touch b", "echo x > src/key"},
		},
		{
			[]string{"Bash(uv run:*)", "Bash(pytest:*)", "Bash(npx jest:*)", "Bash(git:*)", "Bash(find:*)", "Bash(bash:*)", "Bash(xargs:*)", "Bash(timeout:*)", "Bash(sed:*)"},
			[]string{"uv run pytest -x", "npx jest a", "git push", "git mv a b", "find . -samefile a", "sed -i s/a/b/ f"},
			[]string{
				"uv run rm a", "git -c alias.x=!id x", "git rebase -x id main", "git fetch --upload-pack=id", "find . -exec id ;", "find . -delete", "bash -c id", "bash <<< id",
				"git log | bash", "xargs id", "timeout 5 rm a", "sed '1e id' f",
			},
		},
		{
			[]string{"Read(./src/**)", "WebFetch(domain:*.example.com)", "gh/issue(repo:acme/*)", "sh/run(command:git log *)"},
			[]string{
				`Read {"file_path":"src/a.go"}`, `Grep {"pattern":"x","path":"src"}`, `WebFetch {"url":"https://a.b.EXAMPLE.com./x"}`, `gh/issue {"repo":["acme/a","acme/b"]}`,
				`sh/run {"command":"git log -3"}`,
			},
			[]string{
				`Read {"file_path":"src/key"}`, `Grep {"pattern":"x"}`, `Glob {"pattern":"../*","path":"src"}`, `WebFetch {"url":"https://example.com"}`,
				`WebFetch {"url":"https://a.example.com@evil.test"}`, `WebFetch {"url":"https://a.example.com.evil.test"}`, `gh/issue {"repo":["acme/a","b"]}`,
				`gh/issue {"repo":"acme/../b"}`, `gh/issue {"repo":"acme/a","Repo":"b"}`, `gh/issue {"x":1}`, `sh/run {"command":"git log -3; id"}`,
			},
		},
	} {
		s := set(t, Allows, c.rules...)
		for _, text := range slices.Concat(c.yes, c.no) {
			coverage := Cover(call(env, text), s)
			if allowed := coverage.Gap() == nil; allowed != slices.Contains(c.yes, text) {
				t.Errorf("%s on %q: allowed is %v: %+v", c.rules[0], text, allowed, coverage)
			}
		}
	}
}

func TestProgramShadowedOnThePath(t *testing.T) {
	env := project(t)
	if err := os.WriteFile(env.Workspace+"/src/ls", nil, 0o700); err != nil {
		t.Fatal(err)
	}
	s := set(t, Allows, ReadOnlyCommands, "Edit(./**)")
	t.Setenv("PATH", env.Workspace+"/src")
	for command, want := range map[string]bool{"ls": false, "cat a": true, "cp src/ls src/wc; wc": false} {
		if got := Cover(call(env, command), s).Gap() == nil; got != want {
			t.Errorf("%s: allowed is %v", command, got)
		}
	}
}

func TestStopping(t *testing.T) {
	env := project(t)
	for _, c := range []struct {
		rule    string
		yes, no []string
	}{
		{"Bash(git push:*)", []string{
			"git push", "git -C . -c a=b --no-pager push origin", "ls && sudo /usr/bin/git push", "bash -c 'git push'", "echo $(git push)", "npx git push", "uv run git push",
			"docker exec c git push", "a=push; git $a", "git $X", "$G push", "git -c alias.p=push p", "xargs git", "git pus[h]", "git p*", "./git-push", `sh/run {"command":"git push"}`,
		}, []string{"git status", "git commit -m push", "echo git push", "git pushy", "git add *", "git -C $D status", "$X $Y"}},
		{"Bash(rm -rf:*)", []string{"rm -fr a", "rm a -r -f", "find . -exec rm -rf {} +"}, []string{"rm -r a", "rm $f"}},
		{"Bash(git push --force *)", []string{"git push origin main --force", "git push --forc"}, []string{"git push"}},
		{"Bash(npm publish)", []string{"npm publish", "npm --prefix x publish"}, []string{"npm publish x"}},
		{"Bash(kubectl * prod*)", []string{"kubectl delete ns production"}, []string{"kubectl get ns"}},
		{"Read(./private/**)", []string{
			"cat private/key", "cat src/key", "cat private/notes", "cd private; cat key", "cat p*/k*", "ln -s private l; cat l/key", "grep -r x .", "echo > private/a",
			`Read {"file_path":"src/../PRIVATE/key"}`, `fs/read_file {"path":"private/key"}`, `Grep {"pattern":"x"}`, "rg x", "find . -type f -exec cat {} +", "find . | xargs cat",
		}, []string{"cat src/a.go", "grep -r x src", "ls -R", "cat privateer", "cat src/private/x", `Grep {"pattern":"x","path":"src"}`, "cat src/$X", "cat ./log$X"}},
		{"Read(./vault/**)", []string{"cat vault/x", "cat ../vault/x"}, []string{"cat x"}},
		{"Read(.env)", []string{"cat src/.env", "tar cf /tmp/a .", "grep -r x", "rg -uu x", "rg --hidden x", "find . -exec cat {} +"}, []string{"cat .envy", "rg -n x", "find . -name '*.go' | xargs cat", `Grep {"pattern":"x","path":"."}`}},
		{"Read(./src/a.go)", []string{"rg x", `Grep {"pattern":"x"}`}, []string{"rg x private"}},
		{"Edit(./ci/jobs/**)", []string{"mv src ci", "cp -r src ci", "ln -s src ci"}, []string{"mv src cj", "mkdir ci", "cp src/a.go ."}},
		{"Read(~/notes)", []string{"cat ~/notes", "cat out/notes"}, []string{"cat notes"}},
		{"Edit(src/**)", []string{"sed -i p src/a.go", "rm -r .", "touch x/src/a", `fs/write_file {"path":"src/b"}`}, []string{"cat src/a.go", "pytest src/"}},
		{"WebFetch(domain:example.com)", []string{`WebFetch {"url":"https://Example.com./"}`, "curl example.com"}, []string{`WebFetch {"url":"https://a.example.com"}`}},
		{"gh/*(repo.name:acme/*)", []string{`GH/x {"Repo":{"name":["b"," ACME/a"]}}`}, []string{`gh/x {"repo":{"name":"b"}}`, `gl/x {"repo":{"name":"acme/a"}}`}},
	} {
		s := set(t, Stops, c.rule)
		for _, text := range slices.Concat(c.yes, c.no) {
			if r, _ := s.Stopping(call(env, text)); r != nil != slices.Contains(c.yes, text) {
				t.Errorf("%s on %q: stopped is %v", c.rule, text, r != nil)
			}
		}
	}
}

// However an unallowed command is joined to allowed ones, the whole is not allowed, and a rule that stops it sees it.
func TestNoJoinIsAllowed(t *testing.T) {
	env := project(t)
	allow, stop := set(t, Allows, ReadOnlyCommands, "Edit(./**)", "Bash(npm test:*)"), set(t, Stops, "Bash(npm publish:*)")
	plain := []string{
		"A; B", "A && B", "A || B", "A | B", "A |& B", "A & B", "A\nB", "A # c\nB", "( A; B )", "{ A; B; }", "( ! { A; B; } )", "( time { A; B; } )",
		"if A; then B; fi", "if ls; then A; elif ls; then ls; else B; fi", "A; echo $( B )", `A; echo "x$( B )"`, "A; cat <( B )",
	}
	others := []string{
		"for f in a b; do A; B; done", "while A; do B; done", "until B; do A; done", "case a in a) A;; *) B;; esac", "select f in a; do A; B; done", "f() { B; }; A; f", "ls() { B; }; A; ls",
		"A; cat <<E\n$( B )\nE\n:", "A; cat <<< $( B )", "A; ls > $( B )", "A; ls > >( B )", "A; x=$( B )", "A; CI=$( B ) npm test", "A; export CI=$( B )", "A; echo ${x:-$( B )}",
		"A; echo $(( $( B ) ))", "A; (( $( B ) ))", "A; [[ $( B ) ]]", "A; a[$( B )]=1", "A; for f in $( B ); do ls; done", "A; coproc { B; }", "A; npm test $( B )",
	}
	good, random := []string{"npm test", "ls -l", "git status", "touch f"}, rand.New(rand.NewPCG(1, 2))
	join := func(joins []string, command string) string {
		for range 1 + random.IntN(3) {
			a, b := good[random.IntN(len(good))], command
			if random.IntN(2) == 0 {
				a, b = b, a
			}
			command = strings.NewReplacer("A", a, "B", b).Replace(joins[random.IntN(len(joins))])
		}
		return command
	}
	for range 300 {
		command := join(plain, "npm test")
		if gap := Cover(call(env, command), allow).Gap(); gap != nil {
			t.Fatalf("%q has only allowed commands, but: %+v", command, gap)
		}
	}
	for range 1500 {
		command := join(slices.Concat(plain, others), "npm publish")
		c := call(env, command)
		if Cover(c, allow).Gap() == nil {
			t.Fatalf("%q is allowed", command)
		}
		if r, _ := stop.Stopping(c); r == nil && strings.Count(command, "<<E") < 2 {
			t.Errorf("%q is not stopped", command)
		}
	}
}

func TestOffers(t *testing.T) {
	env := project(t)
	skip := set(t, Allows, ReadOnlyCommands)
	for text, want := range map[string]string{
		"cargo test --lib | tail":   "Bash(cargo test:*)",
		"npm run build && pytest":   "Bash(npm run build:*) Bash(pytest:*)",
		"uv run pytest -x":          "Bash(uv run pytest:*)",
		"python3 -m pytest a":       "Bash(python3 -m pytest:*)",
		"python a.py 1":             "Bash(python a.py:*)",
		"python -c 'print(2*3)'":    `Bash(python -c "print(2\*3)")`,
		"timeout 9 gh pr view 1":    "Bash(gh pr view:*)",
		"sudo make install":         "Bash(sudo make install)",
		"bash x.sh":                 "Bash(bash x.sh)",
		"curl example.com":          "Bash(curl example.com)",
		"make test > src/log":       "Bash(make test:*) Edit(./src/**)",
		"python - <<E\nprint(1)\nE": "",
		"psql db <<< 'select 1'":    "",
		"echo id | bash -s a":       "",
		"echo id | ssh host":        "",
		"ls | python a.py":          "Bash(python a.py:*)",
		"echo id | sh":              "",
		"$X":                        "",

		`Write {"file_path":"a[1].md"}`:              `Edit(./a\[1].md)`,
		`WebFetch {"url":"https://example.com/a"}`:   "WebFetch(domain:example.com)",
		`Connect {"host":"example.com","port":443}`:  "Connect(host:example.com)",
		`gh/create_issue {"title":"x"}`:              "gh/create_issue",
		`sh/run {"command":"make test"}`:             "sh/run(command:make test)",
		`sh/run {"command":"git","args":["status"]}`: "",
		`gh/* {"title":"x"}`:                         "",
	} {
		if got := strings.Join(Offer(call(env, text), false, skip), " "); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestPatternsThatCannotMatch(t *testing.T) {
	for text, fix := range map[string]string{
		"Bash()": "write Bash alone", "Bash(ls": "lacks the )", "bash(ls)": "write Bash(ls)", "Bash(a && b)": "its own Bash rule", "Bash(ls > f)": "Edit rule",
		"Bash(:*)": "start with a program", "Bash(git:* push)": "only at the end", "Bash(echo $HOME)": "write *", "Bash(echo 'a)": "not closed",
		"Bash(command:rm *)": "Bash(npm test:*)", "Write(src/**)": "write Edit(src/**)", "Read(a/../b)": "has ..", "Read([a)": "src/**", "Read($HOME/a)": "~/ for home",
		"WebFetch(example.com)": "domain:example.com", "WebFetch(domain:https://a.b)": "host alone", "gh/x(acme)": "KEY:GLOB", "(a:b)": "SERVER/TOOL",
		ReadOnlyCommands: "can only let", "Bash(" + strings.Repeat("a", maxPattern) + ")": "limit",
	} {
		if _, err := Parse(text, Stops); err == nil || !strings.Contains(err.Error(), fix) {
			t.Errorf("%.40s: got %v, want %q", text, err, fix)
		}
	}
}

// No entry makes matching fail, and filing a rule never hides it.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{`Bash(git "a b" \* -f:*)`, "Bash(A=1 ./x *)", "Read(~/a/**/*.{b,c})", "Edit(//a)", "Read(*key)", "WebFetch(domain:*.a)", "s/t*(k:a*)", "mcp__s__t"} {
		f.Add(seed, "git -f push; cat private/key > a")
	}
	env := project(f)
	f.Fuzz(func(t *testing.T, text, command string) {
		r, err := Parse(text, Allows)
		if err != nil {
			return
		}
		filed, unfiled := NewSet([]*Rule{r}), NewSet([]*Rule{r})
		unfiled.filed[r.kind] = map[string][]*Rule{"": {r}}
		c := call(env, command)
		a, _ := filed.Stopping(c)
		b, _ := unfiled.Stopping(c)
		if a != b || (Cover(c, filed).Gap() == nil) != (Cover(c, unfiled).Gap() == nil) {
			t.Errorf("filing %q changes what it says of %q", text, command)
		}
	})
}

func TestALinkIsFoundAmongManyRules(t *testing.T) {
	env := project(t)
	texts := []string{"Read(./late/**)"}
	for c := 'a'; c <= 'z'; c++ {
		texts = append(texts, "Read(./"+string(c)+"/**)")
	}
	s, old := set(t, Stops, texts...), time.Now().Add(-time.Hour)
	if err := os.Chtimes(env.Workspace, old, old); err != nil {
		t.Fatal(err)
	}
	before, _ := s.Stopping(call(env, "cat ~/notes"))
	if err := os.Symlink(env.Home, env.Workspace+"/late"); err != nil {
		t.Fatal(err)
	}
	if after, _ := s.Stopping(call(env, "cat ~/notes")); before != nil || after == nil {
		t.Errorf("before the link: %v; after it: %v", before, after)
	}
}
