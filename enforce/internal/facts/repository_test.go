package facts

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func write(t *testing.T, file, text string) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.WriteFile(file, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
}

func runGit(t *testing.T, env Env, args string) string {
	t.Helper()
	cmd := exec.Command("git", strings.Fields("-c user.name=t -c user.email=t@example.com "+args)...)
	cmd.Dir = env.Workspace
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("git %s: %v: %s", args, err, out)
	}
	return string(out)
}

// newRepository is newEnv with a real repository, in the home folder.
func newRepository(t *testing.T) Env {
	env := newEnv(t)
	t.Setenv("HOME", env.Home)
	t.Setenv("XDG_CONFIG_HOME", "")
	t.Setenv("LC_ALL", "C")
	env.Workspace = env.Home + "/site"
	write(t, env.Workspace+"/src/a.go", "x")
	runGit(t, env, "init -q")
	runGit(t, env, "add .")
	runGit(t, env, "commit -qm first")
	return env
}

func TestGitTakingSettingsAway(t *testing.T) {
	const settings = ".claude/settings.local.json"
	// Each line is followed by the states in which it takes the file away.
	rows := [][2]string{
		{"git clean -fd", "untracked"}, {"git clean -f", ""}, {"git clean -fx", ""}, {"git clean -fdx", "untracked ignored"},
		{"git clean -fdX", "ignored"}, {"git clean -fd .", "untracked"}, {"git clean -fdx src", ""},
		{"git clean -fdx -e .claude", ""}, {"git clean -fd -e !settings.local.json", "untracked ignored"},
		{"git clean -fdx :!.claude", ""}, {"git clean -fx *.json", "untracked ignored"}, {"git -C src clean -fdx", ""},
		{"git -C src clean -fdx :/", "untracked ignored"}, {"git clean -fdx --excl src", "untracked ignored"},
		{"true; git clean -ndx", ""}, {"git stash", "staged"}, {"git stash show -u", ""}, {"git stash push -u -- src", ""},
		{"cd src && git stash -u", "untracked staged"}, {"git stash save -u src", "untracked staged"},
		{"git stash --all", "untracked ignored staged"}, {"git reset --hard", "staged"},
		{"git add -A && git stash", "untracked staged"}, {"git add -f . && git reset --hard", "untracked ignored staged"},
		{"git add src && git stash -- src", ""}, {": > .git/info/exclude; git clean -fd", "untracked ignored"},
		{"git ls-files -oi --exclude-standard | xargs rm", "ignored"}, {"git ls-files -oz | xargs -0 rm", "untracked ignored"},
		{"rm -f $(git ls-files --others --exclude-standard)", "untracked"}, {"git ls-files -o src | xargs rm -f", ""},
		{"echo dist >> .gitignore; git clean -fd", "untracked"},
	}
	for _, state := range []string{"absent", "untracked", "ignored", "staged", "tracked"} {
		env := newRepository(t)
		env.Protect = Protect(env.Workspace + "/" + settings)
		if state != "absent" {
			write(t, env.Workspace+"/"+settings, "{}")
		}
		switch state {
		case "ignored":
			write(t, env.Workspace+"/.git/info/exclude", "/"+settings)
		case "staged":
			runGit(t, env, "add .")
		case "tracked":
			runGit(t, env, "add .")
			runGit(t, env, "commit -qm second")
		}
		for _, row := range rows {
			if got := isAimedAt(t, env, row[0], env.Protect); got != in(state, row[1]) {
				t.Errorf("%s, %s: refused is %v", state, row[0], got)
			}
			// Git's own dry run checks the table.
			if before, after, ok := strings.Cut(row[0], "clean "); ok && strings.HasPrefix(before, "git") {
				if out := runGit(t, env, before[3:]+"clean -n "+after); strings.Contains(out, ".claude") != in(state, row[1]) {
					t.Errorf("%s, %s: git says %q", state, row[0], out)
				}
			}
		}
	}
}

func TestSettingsCountAsTakenIfGitFails(t *testing.T) {
	env := newEnv(t) // its .git is no repository
	env.Protect = Protect(env.Workspace + "/README.md")
	if !isAimedAt(t, env, "git clean -fd", env.Protect) {
		t.Error("it passed")
	}
}

func TestOtherWorkTrees(t *testing.T) {
	env := newRepository(t)
	runGit(t, env, "worktree add -q ../site-wt")
	runGit(t, env, "init -q ../other")
	write(t, env.Home+"/forged/.git", "gitdir: ../site/.git/worktrees/site-wt")
	write(t, env.Workspace+"/.git/worktrees/fake/gitdir", env.Home+"/other/.git")
	linked := env
	linked.Workspace = env.Home + "/site-wt"
	for _, pack := range []string{"baseline", "workspace"} {
		e := loadPack(t, pack, "")
		for line, want := range map[string]bool{
			"cd ../site-wt && git restore --ours -- README.md": true, "rm -rf ../site-wt/dist": true, "cp .env ../site-wt/": true,
			"git -C ../site-wt reset --hard": true, "git worktree add -b x ../new && cp .env ../new/ && rm -rf ../new/dist": true,
			"rm -rf ../site-wt": false, "rm -rf ../other/dist": false, "rm -rf ../forged/dist": false, "rm -rf ../site-wt/../Documents": false,
			"git worktree add ../Documents; rm -rf ../Documents/taxes": false, "git worktree add ~/.aws; cp a ~/.aws/credentials": false,
		} {
			if got := verdict(t, e, env, line); (got == "allow") != want {
				t.Errorf("%s, %s: got %s", pack, line, got)
			}
		}
		if verdict(t, e, linked, "rm -rf ../site/dist") != "allow" || verdict(t, e, linked, "rm -rf ../site/.git") == "allow" {
			t.Errorf("%s: from a linked tree, the main one's files must be open and its repository guarded", pack)
		}
	}
}
