package facts

import (
	"encoding/json"
	"slices"
	"testing"
)

func TestAnAccountHoldsOnlyIfPowerShellReadsTheLineAlike(t *testing.T) {
	env := Env{Workspace: t.TempDir(), Home: t.TempDir()}
	alike := []string{
		"npm test -- --watch=false 2>&1 | tail -3", `git add -A && git commit -m "Fix (a), b; c"`, "rg -n --glob='*.go' x; ls *.md", "echo x >> a.txt", "npm run test:unit",
	}
	differing := []string{
		`echo \; npm publish`, `echo "a\"; npm publish; echo \""`, "echo 'a’; npm publish; echo ‘b'", `echo "a”; npm publish; echo “b"`, `echo a\(npm publish\)`,
		"ls | sort {npm publish}", "cat <<'E'\nnpm publish\nE", "git log 'a'--output=b", `git log 'a" --output=b "'`, "npm test 'a&calc'", "sed -e '' 'e id'",
		"rm '.g*'", "rm a,../b", "echo x > function:npm", "cd env: && rm PATH", "npm test %X%", "echo @a",
	}
	for _, command := range slices.Concat(alike, differing) {
		args, _ := json.Marshal(map[string]string{"command": command})
		f, _ := Extract(env, "Bash", args)
		isUnknown := func(p Part) bool { return p.Effect == Unknown }
		a := AccountFor(env, "Bash", args, f)
		if slices.ContainsFunc(a, isUnknown) {
			t.Errorf("%q is not known even in bash: %+v", command, a)
		}
		if slices.ContainsFunc(a.InAnyShell(args), isUnknown) != slices.Contains(differing, command) {
			t.Errorf("%q: %+v", command, a.InAnyShell(args))
		}
	}
}
