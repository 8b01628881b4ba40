//go:build unix

package workspace

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/gatekeeper/gatekeeper/rego"
)

// A session is a repository in which calls are made.
type session struct {
	*fixture
	project *Project
	calls   int
}

const dirtyRepository = `git init -qb main; git config user.name t; git config user.email t@example.com
mkdir src; echo a > src/a; echo b > src/b; printf '.env\n*.db\ndata/\nnode_modules/\n' > .gitignore; git add .; git commit -qm one
echo stashed >> src/b; git stash -q; git branch wip $(git commit-tree -m wip -p HEAD HEAD^{tree})
echo staged >> src/a; git add src/a; echo edited >> src/a; echo notes > notes; echo K=1 > .env; echo rows > dev.db
mkdir data; echo big > data/set`

func begin(t *testing.T, script string) *session {
	t.Parallel()
	f := setUp(t, script)
	return &session{fixture: f, project: FindProject(t.Context(), filepath.Join(filepath.Dir(f.dir), "state"), f.dir)}
}

// intent gives a command the facts that these tests need: git's words, and the paths of rm.
func (s *session) intent(command string) Intent {
	s.calls++
	in := Intent{Run: "run", Session: "run", Key: fmt.Sprint(s.calls), Command: command, Dir: s.dir}
	for part := range strings.SplitSeq(command, "; ") {
		words := strings.Fields(part)
		in.Facts.Commands = append(in.Facts.Commands, rego.Command{Program: words[0], Args: words[1:]})
		destroys := func(name, access string) {
			in.Facts.Paths = append(in.Facts.Paths, rego.Path{Resolved: s.dir + "/" + name, Access: access, Program: words[0], Destructive: true, InWorkspace: true})
		}
		switch {
		case words[0] == "rm":
			destroys(words[len(words)-1], "delete")
		case strings.HasPrefix(part, "git reset --hard"):
			destroys(unknownPart, "write")
		case strings.HasPrefix(part, "git clean"):
			destroys(unknownPart, "delete")
		}
	}
	return in
}

func (s *session) start(command string) Intent {
	s.Helper()
	in := s.intent(command)
	if losses, err := s.project.Before(s.Context(), in); err != nil || len(losses) > 0 {
		s.Fatalf("%s: %q, %v", command, losses, err)
	}
	return in
}

func (s *session) finish(in Intent) (note string) {
	s.Helper()
	note, err := s.project.After(s.Context(), in.Key, true)
	must(s.T, err)
	return note
}

func (s *session) call(command string) (note string) {
	s.Helper()
	in := s.start(command)
	s.sh(command)
	return s.finish(in)
}

func (s *session) undo(id string, conflicts ...string) *Undone {
	s.Helper()
	u, err := s.project.Undo(s.Context(), id, false)
	must(s.T, err)
	if !slices.EqualFunc(u.Conflicts, conflicts, func(c Conflict, path string) bool { return c.Path == path }) {
		s.Fatalf("the conflicts are %+v, want %q", u.Conflicts, conflicts)
	}
	return u
}

func (s *session) idOf(command string) string {
	s.Helper()
	list, err := s.project.List(s.Context())
	must(s.T, err)
	i := slices.IndexFunc(list, func(l Listed) bool { return l.Command == command })
	if i < 0 {
		s.Fatalf("%q is not among %+v", command, list)
	}
	return list[i].ID
}

// all describes the files and git's state, with none of this package's code.
func (s *session) all() string {
	return s.sh(`find . -name .git -prune -o -exec ls -ldn {} + | awk '{ $2 = $5 = $6 = $7 = $8 = ""; print }' | sort
find . -name .git -prune -o -type f -exec cksum {} + | sort
for git in $(find . -name .git -prune | sort); do (cd $git/..; git status --porcelain -b; git ls-files -s; git for-each-ref; git stash list; git fsck --no-dangling 2>&1); done`)
}

func (s *session) want(what, want string) {
	s.Helper()
	if diff := cmp.Diff(want, s.all()); diff != "" {
		s.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func TestUndoRestoresFilesAndGitAndKeepsALaterFile(t *testing.T) {
	for command, told := range map[string]string{
		"git reset --hard": "src/a", "git clean -fdx": "dev.db", "rm dev.db": "dev.db", "rm -r data": "data/set", "rm -rf .git": ".git",
		"git stash drop": "stashed work", "git branch -D wip": "the branch wip", "rm -rf lib": "lib/.git", "git clean -ffd": "lib/work",
		"env rm -r src .env": ".env", "rm -rf .git; git init -q": "", "git stash clear; git gc -q --prune=now": "stashed work",
		"git commit -qam two": "", "git checkout -qb new": "", "git stash -q": "", "mv notes moved": "", "git init -q src": "", "env rm src/b": "",
	} {
		t.Run(command, func(t *testing.T) {
			s := begin(t, dirtyRepository+"; git init -q lib; echo work > lib/work")
			before := s.all()
			if note := s.call(command); !strings.Contains(note, told) || told == "" && note != "" {
				t.Errorf("the user is told %q, want %q", note, told)
			}
			s.sh("echo later > later; git status >/dev/null 2>&1 || true")
			after := s.all()
			first := s.undo("")
			s.sh("mv later ..")
			s.want("after the undo", before)
			s.sh("mv ../later .")
			s.undo(first.ID)
			s.want("after undoing that", after)
		})
	}
}

func TestUndoOverRandomEdits(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s, random := begin(t, dirtyRepository), rand.New(rand.NewPCG(seed, 1))
			name := func() string {
				return []string{"src", "src/a", "src/b", "src/a/x", "d", "d/e", "d/e/f", "'o dd'", "notes"}[random.IntN(9)]
			}
			var states []string
			for step := range 6 {
				var parts []string
				for range 1 + random.IntN(5) {
					a, b := name(), name()
					parts = append(parts, []string{
						fmt.Sprintf("echo %d > %s", random.IntN(10), a), "mkdir -p " + a, "env rm -rf " + a, "mv " + a + " " + b, "ln -s " + b + " " + a,
						fmt.Sprintf("chmod 7%d%d %s", random.IntN(8), random.IntN(8), a), "git add " + a, "git commit -qm more", "git stash -q",
						"git reset --hard", "git clean -fd -e 'later*'", "git stash drop", "git rm -q --cached " + a,
					}[random.IntN(13)])
				}
				states = append(states, s.all())
				s.call(fmt.Sprintf("set +e; %s; echo %d > step", strings.Join(parts, "; "), step))
			}
			last := s.all()
			s.sh("echo later > later")
			var undos []string
			for _, state := range slices.Backward(states) {
				undos = append(undos, s.undo("").ID)
				s.sh("mv later ..")
				s.want("after an undo", state)
				s.sh("mv ../later .")
			}
			s.sh("rm later")
			for _, id := range slices.Backward(undos) {
				s.undo(id)
			}
			s.want("after undoing the undos", last)
			s.undo(digest("run")[:8])
			s.want("after undoing all at once", states[0])
		})
	}
}

func TestALaterEditIsAConflictAndStays(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.call("git reset --hard; env rm notes")
	s.sh("echo mine > src/a; git add src/a; echo new > new; git add new")
	u := s.undo("", ".git/index", "src/a")
	if got := s.sh("cat src/a notes " + u.Conflicts[1].Copy + "; git diff --cached --name-only"); got != "mine\nnotes\na\nstaged\nedited\nnew\nsrc/a\n" {
		t.Errorf("got %q", got)
	}
}

func TestLaterWorkInGitStays(t *testing.T) {
	s := begin(t, dirtyRepository+"; git branch other; git pack-refs --all")
	s.call("git reset --hard; git stash drop; git branch -D wip")
	s.sh("git branch -qD other; echo second >> src/b; git stash -q; echo new > new; git add new")
	s.undo("")
	if got := s.sh("git status --porcelain; git branch; git stash list | wc -l | tr -d ' '; git stash show -p 1 | tail -1"); got != "A  new\nMM src/a\n?? notes\n* main\n  wip\n2\n+stashed\n" {
		t.Errorf("got %q", got)
	}
}

func TestANewRepositoryIsNotMixedWithTheOld(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.call("rm -rf .git")
	s.sh("git init -qb fresh; git add notes")
	before := s.all()
	s.undo("", ".git")
	s.want("after the undo", before)
}

func TestEditsBetweenCallsAreNobodys(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.call("touch one")
	s.sh("echo user > src/b; rm notes")
	s.call("touch two")
	s.undo(digest("run")[:8])
	if got := s.sh("ls; cat src/b"); got != "data\ndev.db\nsrc\nuser\n" {
		t.Errorf("got %q", got)
	}
	s.undo(s.idOf("")) // as after a process in the background
	s.sh("test -f notes")
}

func TestTwoCallsAtOnce(t *testing.T) {
	s := begin(t, dirtyRepository)
	remove, script := s.start("rm dev.db"), s.start("make")
	s.sh("rm dev.db; touch made")
	s.finish(script)
	s.finish(remove)
	s.undo(s.idOf("rm dev.db"))
	s.sh("test -f dev.db -a -f made")
	s.undo(s.idOf("make"))
	s.sh("test ! -f made")
}

func TestACallWhoseEndIsNotReported(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.start("python wipe.py")
	s.sh("rm -r src; touch later")
	if u := s.undo(""); len(u.Kept) != 1 || !u.Calls[0].Unreported {
		t.Errorf("got %+v", u)
	}
	s.sh("test -f src/a -a -f later")

	s.start("refused by its user")
	s.sh("echo user > src/b")
	must(t, s.project.Prompt(t.Context(), "run", "run", "go on"))
	if u, err := s.project.Undo(t.Context(), "", true); err == nil {
		t.Errorf("the user's edit counts as the call's: %+v", u)
	}
}

func TestWhatWasNeverSavedIsNeverRemoved(t *testing.T) {
	s := begin(t, dirtyRepository+"; mkdir node_modules; echo x > node_modules/x")
	s.project.limits.extra = 0
	s.call("env rm .gitignore; env mv data renamed")
	if u := s.undo(""); !slices.Equal(u.Lost, []string{"data"}) {
		t.Errorf("lost: %q", u.Lost)
	}
	s.sh("test -f .gitignore -a -f node_modules/x -a -f dev.db -a -f renamed/set")

	s.call("echo src >> .gitignore; echo 'not*' >> .gitignore; echo hidden > notes")
	s.undo("")
	s.sh("grep -q notes notes")
}

func TestAChangeThatKeepsSizeAndTimeIsSeen(t *testing.T) {
	s := begin(t, "echo 0 > f; touch -t 202001010000 f")
	for n := 1; n < 10; n++ {
		in := s.start("edit")
		file := filepath.Join(s.dir, "f")
		must(t, os.WriteFile(file, fmt.Appendln(nil, n), 0o644))
		must(t, os.Chtimes(file, time.Time{}, time.Date(2020, 1, 1, 0, 0, 0, 0, time.Local)))
		s.finish(in)
	}
	if list, err := s.project.List(t.Context()); err != nil || len(list) != 9 {
		t.Errorf("%d of 9 changes were seen (%v)", len(list), err)
	}
}

func TestALargeFolderIsSeenWhole(t *testing.T) {
	s := begin(t, "mkdir empty; seq 1100 | xargs touch")
	before := s.state()
	s.call("find . -mindepth 1 -delete")
	s.undo("")
	s.expect("after the undo", before)
}

func TestGitStatusChangesNothing(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.call("touch -t 202001010000 src/b; git status")
	if list, err := s.project.List(t.Context()); err != nil || len(list) != 0 {
		t.Errorf("got %+v, %v", list, err)
	}
}

func TestLossesGoByTheRealState(t *testing.T) {
	s := begin(t, dirtyRepository+"; mkdir node_modules; echo x > node_modules/x; git branch merged; head -c 9000 /dev/zero > huge; git init -q lib; echo w > lib/w")
	s.project.limits.file = 8000
	for command, want := range map[string][2]string{ // without checkpoints, and with
		"git reset --hard": {"changes to src/a"}, "rm src/b": {}, "rm -rf node_modules": {}, "rm absent": {}, "git branch -D merged": {},
		"git branch -D wip": {"branch wip"}, "git stash clear": {"stashed"}, "rm .env": {".env"}, "rm -rf lib": {"repository lib"},
		"git clean -n": {}, "git clean -fX": {"dev.db"}, "rm huge": {"huge", "huge for good, as it cannot be saved"},
	} {
		for i, on := range []bool{false, true} {
			got := strings.Join(s.project.Losses(t.Context(), s.intent(command), on), " ")
			if !strings.Contains(got, want[i]) || want[i] == "" && got != "" {
				t.Errorf("%s, undo %v: got %q, want %q", command, on, got, want[i])
			}
		}
	}
	s.sh("git stash -q")
	if got := s.project.Losses(t.Context(), s.intent("git reset --hard"), false); got != nil {
		t.Errorf("a reset of a clean tree loses %q", got)
	}
}

func TestLookingForLossesRunsNoFilter(t *testing.T) {
	s := begin(t, dirtyRepository+`; echo '* filter=x' > .gitattributes; git config filter.x.clean 'touch ran; cat'; touch -t 202001010000 src/b`)
	if got := s.project.Losses(t.Context(), s.intent("git reset --hard"), false); len(got) != 1 || !strings.Contains(got[0], "src/a") {
		t.Errorf("got %q", got)
	}
	s.sh("test ! -e ran")
}

func TestACheckpointThatFallsShortNamesOnlyRealLosses(t *testing.T) {
	for name, harm := range map[string]func(s *session){
		"large files":    func(s *session) { s.project.limits.file = 2 },
		"too many paths": func(s *session) { s.project.limits.paths = 3 },
		"no time":        func(s *session) { s.project.limits.wait = 0 },
		"no room":        func(s *session) { s.sh("mkdir -p " + s.project.dir + "; touch " + s.project.dir + "/objects") },
		"a held lock": func(s *session) {
			lock, err := s.project.lock(s.Context())
			must(s.T, err)
			s.Cleanup(func() { lock.Close() })
			s.project.limits.wait = time.Millisecond
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, dirtyRepository)
			harm(s)
			for command, lost := range map[string]bool{"git reset --hard": true, "rm notes": true, "rm src/b": false, "make": false} {
				if losses, err := s.project.Before(t.Context(), s.intent(command)); err == nil || (len(losses) > 0) != lost {
					t.Errorf("%s: got %q, %v", command, losses, err)
				}
			}
		})
	}
}

func TestOldCheckpointsGo(t *testing.T) {
	s := begin(t, "echo first > f")
	count := func() string { return strings.TrimSpace(s.sh("find " + s.project.dir + "/objects -type f | wc -l")) }
	idle := projectAt(s.project.home, "/idle")
	must(t, idle.writeFile(filepath.Join(idle.dir, "index"), nil))
	s.call("echo second > f")
	s.project.now = func() time.Time { return time.Now().Add(8 * 24 * time.Hour) }
	s.call("echo third > f")
	if list, _ := s.project.List(t.Context()); len(list) != 1 || count() != "2" || idle.HasCheckpoints() {
		t.Fatalf("past their age: %+v, %s contents, idle project %v", list, count(), idle.HasCheckpoints())
	}
	s.project.limits.kept = 1
	s.call("echo fourth > f")
	if list, _ := s.project.List(t.Context()); len(list) != 1 || count() != "2" {
		t.Fatalf("past their size: %+v, %s contents", list, count())
	}
	s.undo("")
	if open := s.sh("grep -q third f; find " + s.project.home + "/checkpoints -perm -040 -o -perm -004"); open != "" {
		t.Errorf("others may read %s", open)
	}
}

func TestDiffShowsOnlyTheCallsAndNoIgnoredFile(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.call("echo agent >> src/b; rm .env")
	s.sh("echo user >> src/b")
	s.call("echo again >> src/b")
	var patch strings.Builder
	unshown, err := DiffRun(t.Context(), s.project.home, "run", &patch)
	must(t, err)
	text := patch.String()
	if !strings.Contains(text, "+agent\n") || !strings.Contains(text, "+again\n") || strings.Contains(text, "+user") || !slices.Equal(unshown, []string{".env"}) {
		t.Errorf("got %q and\n%s", unshown, text)
	}
}

func TestGitIndexVersions(t *testing.T) {
	for _, format := range []string{"sha1", "sha256"} {
		f := setUp(t, "git init -q --object-format="+format+"; mkdir d; touch d/one d/onward new; git add d; git add -N new")
		for _, version := range []string{"3", "4"} {
			want := f.sh("git update-index --index-version " + version + "; git ls-files -s")
			entries, ok := parseGitIndex(readSmall(filepath.Join(f.dir, ".git/index"), 1<<20))
			if got := strings.ReplaceAll(restaging(nil, entries.byPath()), "\x00", "\n"); !ok || got != want {
				t.Errorf("%s, version %s: got %q, want %q", format, version, got, want)
			}
		}
	}
}

// The fixture was written by two calls under the prompt "tidy up": rm notes, and one that never ended.
func TestCheckpointsOfVersion1Open(t *testing.T) {
	s := begin(t, "echo kept > kept; chmod 644 kept")
	must(t, os.CopyFS(s.project.dir, os.DirFS("testdata/checkpoints-v1")))
	index, err := os.ReadFile(filepath.Join(s.project.dir, "index"))
	must(t, err)
	if top, _, err := decodeIndex(index); err != nil || top.find("kept").Size != 5 || s.project.promptOf("s1", "s1").Text != "tidy up" {
		t.Fatalf("the index or the prompt is not read: %v", err)
	}
	if running, err := s.project.load(runningFolder); err != nil || len(running) != 1 || running[0].Command != "make" {
		t.Fatalf("the running call is not read: %v", err)
	}
	if u := s.undo(""); u.Calls[0].Command != "rm notes" || u.Calls[0].Prompt != "tidy up" || s.sh("cat notes") != "notes\n" {
		t.Errorf("got %+v", u)
	}
	must(t, s.project.writeFile(filepath.Join(s.project.dir, "index"), []byte(indexName+"2\n")))
	if _, err := s.project.List(t.Context()); err == nil || !strings.Contains(err.Error(), "later release") {
		t.Errorf("a later version gives %v", err)
	}
}
