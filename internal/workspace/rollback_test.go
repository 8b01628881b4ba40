//go:build unix

package workspace

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// A fixture is a workspace with a state folder beside it.
type fixture struct {
	*testing.T
	*Repo
	dir string
}

func setUp(t *testing.T, script string) *fixture {
	t.Helper()
	root, err := filepath.EvalSymlinks(t.TempDir())
	must(t, err)
	f := &fixture{T: t, dir: filepath.Join(root, "work")}
	must(t, os.Mkdir(f.dir, 0o755))
	t.Cleanup(func() { _ = exec.Command("chmod", "-R", "u+rwx", root).Run() })
	f.Repo, err = Open(filepath.Join(root, "state"), f.dir, "run")
	must(t, err)
	f.sh(script)
	return f
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (f *fixture) sh(script string) string {
	f.Helper()
	cmd := exec.Command("sh", "-ec", "umask 022; "+script)
	cmd.Dir = f.dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + filepath.Dir(f.dir), "GIT_CONFIG_NOSYSTEM=1"}
	out, err := cmd.CombinedOutput()
	if err != nil {
		f.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

// state describes the workspace with none of this package's code.
func (f *fixture) state() string {
	return f.sh(`find . -exec ls -ldn {} + | awk '{ $2 = $5 = $6 = $7 = $8 = ""; print }' | sort; find . -type f -exec cksum {} + | sort`)
}

func (f *fixture) snapshot(o Options) *Snapshot {
	f.Helper()
	s, err := f.Take(f.Context(), o)
	must(f.T, err)
	return f.load(s.ID)
}

func (f *fixture) load(id string) *Snapshot {
	f.Helper()
	s, err := f.Load(f.Context(), id)
	must(f.T, err)
	return s
}

func (f *fixture) restore(to *Snapshot) *Result {
	f.Helper()
	result, err := f.Restore(f.Context(), to, nil, unrecorded)
	if must(f.T, err); len(result.Failed) > 0 {
		f.Fatalf("failed: %v", result.Failed)
	}
	return result
}

func (f *fixture) expect(what, want string) {
	f.Helper()
	if diff := cmp.Diff(want, f.state()); diff != "" {
		f.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func saved(s *Snapshot) (names []string) {
	for _, e := range s.Entries {
		if e.Blob != "" {
			names = append(names, e.path())
		}
	}
	slices.Sort(names)
	return names
}

func TestRestoreAndUndoAreExact(t *testing.T) {
	for name, c := range map[string]struct{ before, agent string }{
		"a folder becomes a link": {"mkdir -p a/b other; echo 1 > a/b/f; echo 2 > other/f", "rm -r a; ln -s other a"},
		"a link becomes a folder": {"mkdir other; ln -s other a", "rm a; mkdir a; echo 1 > a/f"},
		"an ignored folder takes a file's name": {
			"echo build/ > .gitignore; echo 1 > build", "rm build; mkdir build; echo 2 > build/out",
		},
		"read-only folders":       {"mkdir -p a/b; echo 1 > a/b/f; chmod 555 a/b a", "chmod 755 a a/b; rm a/b/f; mkdir a/c; touch a/c/g; chmod 500 a/c a/b a ."},
		"special bits":            {"mkdir a; touch f; chmod 1777 a; chmod 4755 f", "rmdir a; echo 1 > f; chmod 600 f"},
		"a new repository":        {"touch f", "git init -q clone; echo 1 > clone/f"},
		"a nested repository":     {"git init -q .; git init -q sub; echo 1 > sub/f", "echo 2 > sub/f; echo 3 > sub/g"},
		"ignored in a new folder": {"echo '*.pyc' > .gitignore", "mkdir p; echo 1 > p/a.pyc"},
		"a tracked file that is ignored": {
			"git init -q .; echo gen > .gitignore; mkdir gen; echo 1 > gen/kept; echo 2 > gen/junk; git add -f gen/kept", "echo 3 > gen/kept",
		},
		"the agent hides its files":    {"echo 1 > f", "echo '*' > .gitignore; echo 2 > f; echo 3 > g"},
		"the agent exposes the user's": {"echo .env > .gitignore; echo 1 > .env", "rm .gitignore"},
		"a renamed folder holds what is not saved": {
			"mkdir -p a/b; git init -q a; echo /b/.env > a/.gitignore; echo 1 > a/b/.env; echo 2 > a/f; chmod 550 a/b", "mkdir new; mv a new/moved",
		},
		"names that git refuses": {"touch f", `mkdir -p n/.GIT 'git~1'; echo 1 > n/.GIT/x; echo 2 > 'git~1/x'; ln -s f .gitmodules`},
		"odd names":              {`echo 1 > ' "q" \b*'; echo 2 > "$(printf 'a\nb')"; echo 3 > ./-r; echo 4 > "$(printf 'caf\351')" || :`, "rm ./*"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := setUp(t, c.before)
			before, snapshot := f.state(), f.snapshot(Options{})
			f.sh(c.agent)
			after, result := f.state(), f.restore(snapshot)
			f.expect("restored", before)
			f.restore(f.load(result.Undo))
			f.expect("undone", after)
		})
	}
}

func TestAWorkspaceThatIsGoneOrALink(t *testing.T) {
	f := setUp(t, "echo 1 > f; mkdir ../other; echo 2 > ../other/theirs")
	before, snapshot := f.state(), f.snapshot(Options{})
	f.sh("cd ..; rm -r work; ln -s other work")
	if _, err := f.Restore(t.Context(), snapshot, nil, unrecorded); err == nil || f.sh("ls") != "theirs\n" {
		t.Fatalf("restoring through a link: %v", err)
	}
	must(t, os.Remove(f.dir))
	var diff strings.Builder
	if must(t, f.Diff(t.Context(), snapshot, &diff)); !strings.Contains(diff.String(), "deleted file") {
		t.Errorf("diff:\n%s", &diff)
	}
	f.restore(snapshot)
	f.expect("restored", before)
}

// Root reads and writes everything, so as root the tests of permissions run again as nobody.
func TestAsAnOrdinaryUser(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("the other tests already run as one")
	}
	dir, err := os.MkdirTemp("", "")
	must(t, err)
	defer os.RemoveAll(dir)
	program, err := os.ReadFile(os.Args[0])
	must(t, err)
	must(t, os.WriteFile(filepath.Join(dir, "test"), program, 0o755))
	must(t, os.Chmod(dir, 0o777))
	cmd := exec.Command(filepath.Join(dir, "test"), "-test.run=Exact|Unreadable")
	cmd.Dir, cmd.Env = dir, []string{"PATH=" + os.Getenv("PATH"), "TMPDIR=" + dir}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	if out, err := cmd.CombinedOutput(); cmd.ProcessState == nil {
		t.Skipf("cannot become another user: %v", err)
	} else if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestUnreadableFilesOfOurOwn(t *testing.T) {
	f := setUp(t, "mkdir a b; echo 1 > a/f; echo 2 > b/g; echo 3 > locked")
	before := f.state()
	f.sh("chmod 0 locked a/f a")
	snapshot := f.snapshot(Options{})
	f.sh("chmod 700 a; rm -rf a locked; echo 4 > b/g; mkdir c; touch c/h; chmod 0 b/g b c/h c .")
	f.restore(snapshot)
	if modes := f.sh("ls -ld a locked | cut -c1-10"); modes != "d---------\n----------\n" {
		t.Errorf("modes:\n%s", modes)
	}
	f.sh("chmod 755 a; chmod 644 a/f locked")
	f.expect("restored", before)
}

func TestWhatIsNotCoveredIsLeftAndReported(t *testing.T) {
	f := setUp(t, "printf '.env\\n*.log\\n' > .gitignore; echo 1 > .env; echo 2 > old.log; git init -q sub; echo 3 > sub/f")
	snapshot := f.snapshot(Options{})
	f.sh("echo changed > .env; rm old.log; echo 4 > new.log; mv sub moved; touch -t 200001010000 moved/.git")
	result, err := f.Restore(t.Context(), snapshot, nil, unrecorded)
	must(t, err)
	if !slices.Equal(result.Lost, []string{"old.log", "sub/.git"}) || len(result.Failed) != 1 || result.Failed[0].Path != "moved" {
		t.Errorf("lost %q, failed %v", result.Lost, result.Failed)
	}
	if got := f.sh("cat .env new.log sub/f; ls -A moved"); got != "changed\n4\n3\n.git\n" {
		t.Errorf("got\n%s", got)
	}
}

func TestWhatIsNotSavedSurvivesARename(t *testing.T) {
	f := setUp(t, `printf '.env\ndata\n' > .gitignore; mkdir data src; echo 1 > .env; echo 2 > data/x; echo 3 > src/f; echo 4 > g
		touch -t 202001010000 .env data src g`)
	before, snapshot := f.state(), f.snapshot(Options{})
	f.sh("mv .env env.bak; mv data old; mv src lib; mv g h; echo 5 > new")
	result, err := f.Restore(t.Context(), snapshot, nil, unrecorded)
	must(t, err)
	if got := fmt.Sprint(result.Failed); len(result.Failed) != 2 || !strings.Contains(got, "{env.bak it may be") || !strings.Contains(got, "{old it may be") {
		t.Errorf("failed: %s", got)
	}
	f.sh("mv env.bak .env; mv old data")
	f.expect("moved back by hand", before)
}

func TestANamesakeOfWhatIsGoneIsRemoved(t *testing.T) {
	f := setUp(t, "echo cache > .gitignore; mkdir -p old/cache; touch -t 200001010000 old/cache")
	snapshot := f.snapshot(Options{})
	f.sh("rm -r old; mkdir -p new/cache")
	if result := f.restore(snapshot); !slices.Equal(result.Lost, []string{"old/cache"}) || f.sh("find . -type d") != ".\n./old\n" {
		t.Errorf("lost %q", result.Lost)
	}
}

func TestMissingContentIsAPartialRestore(t *testing.T) {
	f := setUp(t, "echo 1 > a; echo 2 > b")
	snapshot := f.snapshot(Options{})
	snapshot.Entries[1].Blob = strings.Repeat("1", 64)
	f.sh("echo 3 > a; echo 4 > b")
	result, err := f.Restore(t.Context(), snapshot, nil, unrecorded)
	if must(t, err); !slices.Equal(result.Failed, []Failure{{"a", "its saved content is missing"}}) || f.sh("ls -A; cat a b") != "a\nb\n3\n2\n" {
		t.Errorf("failed %v", result.Failed)
	}
}

func TestTheUsersGitHasNoSay(t *testing.T) {
	f := setUp(t, `git init -q .; printf 'a\r\n' > f; echo '* -diff filter=x text eol=lf' > .gitattributes; git add f
		for key in core.fsmonitor filter.x.clean filter.x.smudge; do git config $key "touch $PWD/../ran"; done
		printf '[diff]\nnoprefix = true\n' > ../.gitconfig`)
	home := filepath.Dir(f.dir)
	for name, value := range map[string]string{
		"HOME": home, "GIT_DIR": f.dir + "/.git", "GIT_INDEX_FILE": f.dir + "/.git/index", "GIT_OBJECT_DIRECTORY": f.dir + "/.git/objects",
		"GIT_EXTERNAL_DIFF": "false", "GIT_DIFF_OPTS": "-u0",
	} {
		t.Setenv(name, value)
	}
	before, snapshot := f.state(), f.snapshot(Options{})
	f.sh(`printf 'b\r\n' >> f`)
	var diff strings.Builder
	if must(t, f.Diff(t.Context(), snapshot, &diff)); !strings.HasSuffix(diff.String(), "--- a/f\n+++ b/f\n@@ -1 +1,2 @@\n a\r\n+b\r\n") {
		t.Errorf("diff:\n%s", &diff)
	}
	f.restore(snapshot)
	f.expect("restored", before)
	f.sh("test ! -e ../ran")
}

func TestAStateFolderInsideIsLeftAlone(t *testing.T) {
	f := setUp(t, "touch f")
	var err error
	f.Repo, err = Open(filepath.Join(f.dir, "var", "state"), f.dir, "run")
	must(t, err)
	snapshot := f.snapshot(Options{})
	f.sh("echo 1 > var/state/journal")
	if result := f.restore(snapshot); len(result.Changes) > 0 || !slices.Equal(saved(snapshot), []string{"f"}) {
		t.Errorf("saved %q, changed %v", saved(snapshot), result.Changes)
	}
}

// In a container, the checkout often belongs to another user.
func TestAnotherUsersRepository(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	f := setUp(t, "git init -q .; echo gen > .gitignore; echo private > .git/info/exclude; touch gen private; git add -f gen; chown -R 1234 .")
	if got := saved(f.snapshot(Options{})); !slices.Equal(got, []string{".gitignore", "gen"}) {
		t.Errorf("saved %q", got)
	}
}

func TestIncludeAndExclude(t *testing.T) {
	f := setUp(t, "printf '.env\\nbuild\\nvendor\\n' > .gitignore; mkdir -p build/x vendor data; touch .env build/x/keep build/x/no vendor/a data/big f")
	got := saved(f.snapshot(Options{Include: []string{".env", "build/*/keep", "vendor/"}, Exclude: []string{"/data"}}))
	if want := []string{".env", ".gitignore", "build/x/keep", "f", "vendor/a"}; !slices.Equal(got, want) {
		t.Errorf("saved %q, want %q", got, want)
	}
}

func TestARepositoryAboveCountsOnlyIfItTracksTheWorkspace(t *testing.T) {
	f := setUp(t, "git init -q ..; printf '/work/out\\n*.o\\n' > ../.gitignore; echo local > ../.git/info/exclude; touch out a.o a.c local")
	if got := saved(f.snapshot(Options{})); len(got) != 4 {
		t.Errorf("untracked: saved %q", got)
	}
	f.sh("git add a.c")
	if got := saved(f.snapshot(Options{})); !slices.Equal(got, []string{"a.c"}) {
		t.Errorf("tracked: saved %q", got)
	}
}

func TestIgnoreRulesAgreeWithGit(t *testing.T) {
	f := setUp(t, `git init -q .; for a in . a b ab a/a a/b ab/a a/b/a; do mkdir -p $a; (cd $a; touch x.o xy 1 '#x' '!x' 'x ' '[x]' '*'); done`)
	parts := []string{"a", "b", "*", "**", "a*", "?", "*.o", "x?", "[ab]", "[!a]*", "[a-x]y", "[[:digit:]]", `\#x`, `\!x`, `x\ `, `\[x]`, `\*`, "[x", "[]x]y", "*y"}
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		pick := func(from ...string) string { return from[random.IntN(len(from))] }
		texts := map[string]string{}
		for _, file := range []string{".gitignore", "a/.gitignore", ".git/info/exclude"} {
			for range 3 {
				texts[file] += pick("", "", "!", "#") + pick("", "", "/") + pick("", "", pick(parts...)+"/", "**/", "a/**/") + pick(parts...) + pick("", "", "/", " ", "\r") + "\n"
			}
			must(t, os.WriteFile(filepath.Join(f.dir, file), []byte(texts[file]), 0o644))
		}
		want := strings.FieldsFunc(f.sh("git ls-files -z --others --exclude-standard"), func(r rune) bool { return r == 0 })
		slices.Sort(want)
		must(t, f.withTree(func(tree *tree) error {
			s, err := f.scan(t.Context(), tree, rules{}, nil, false)
			if err == nil && !slices.Equal(want, saved(&Snapshot{manifest: s.manifest})) {
				err = fmt.Errorf("seed %d, %q (-git +ours):\n%s", seed, texts, cmp.Diff(want, saved(&Snapshot{manifest: s.manifest})))
			}
			return err
		}))
	}
}

func TestRunsShareContentUntilTheLastForgetsIt(t *testing.T) {
	f := setUp(t, "head -c 300000 /dev/urandom > big")
	before, first := f.state(), f.snapshot(Options{})
	other, err := Open(filepath.Join(filepath.Dir(f.dir), "state"), f.dir, "other")
	must(t, err)
	second, err := other.Take(t.Context(), Options{Exclude: []string{"none"}})
	must(t, err)
	stored := func() int { return len(f.sh("cat ../state/snapshots/*/objects/pack/*.pack 2>/dev/null || :")) }
	if n := stored(); n < 300000 || n > 400000 {
		t.Errorf("two snapshots take %d bytes", n)
	}
	must(t, f.Forget(t.Context()))
	if _, err := f.Load(t.Context(), first.ID); err == nil {
		t.Error("a forgotten snapshot loads")
	}
	f.sh("rm big")
	_, err = other.Restore(t.Context(), second, nil, unrecorded)
	must(t, err)
	f.expect("restored by the other run", before)
	if n, err := Forget(t.Context(), filepath.Join(filepath.Dir(f.dir), "state"), "unknown", "other"); n != 2 || err != nil || stored() > 1000 {
		t.Errorf("dropped %d (%v), and %d bytes are left", n, err, stored())
	}
}

func TestManySnapshotsStayCompactAndPrivate(t *testing.T) {
	f := setUp(t, "echo first > f")
	before, first := f.state(), f.snapshot(Options{})
	for i := range maxPackFiles/2 + 1 {
		must(t, os.WriteFile(filepath.Join(f.dir, "f"), fmt.Append(nil, i), 0o644))
		_, err := f.Take(t.Context(), Options{})
		must(t, err)
	}
	if open := f.sh(`find ../state -perm -040 -o -perm -004`); open != "" {
		t.Errorf("others can read\n%s", open)
	}
	f.restore(first)
	f.expect("restored", before)
	if !strings.Contains(f.sh("git repack -h 2>&1 || :"), "geometric") {
		t.Skip("this git cannot merge small packs")
	}
	if packs := f.sh("ls ../state/snapshots/*/objects/pack"); strings.Count(packs, ".pack") > 10 {
		t.Errorf("packs:\n%s", packs)
	}
}

func TestASparseGiantIsRefusedUnread(t *testing.T) {
	f := setUp(t, "touch giant")
	must(t, os.Truncate(filepath.Join(f.dir, "giant"), maxBytes+1))
	if _, err := f.Take(t.Context(), Options{}); err == nil || !strings.Contains(err.Error(), "8 GiB, at giant") {
		t.Error(err)
	}
}

func TestManifestOfVersion1(t *testing.T) {
	text, err := os.ReadFile("testdata/manifest-v1.json")
	must(t, err)
	m, err := parseManifest(text)
	must(t, err)
	want := []entry{
		{Path: ".", Kind: kindFolder, Mode: 0o755 | os.ModeSetgid},
		{Path: "caf\xe9\n", Kind: kindFile, Mode: 0o640, Blob: "473a0f4c3be8a93681a267e3b1e9a7dcda1185436fe141f7749120a303721813", UID: 1000, GID: 1000},
	}
	if !slices.Equal(m.Entries, want) || m.Rules.Files[0].Text != "*.log\n" || m.Left[0] != (leftOut{"x.log", 1}) {
		t.Errorf("got %+v", m)
	}
	if _, err := parseManifest([]byte(`{"version":2}`)); err == nil {
		t.Error("a later version was read")
	}
}
