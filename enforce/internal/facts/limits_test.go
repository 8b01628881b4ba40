package facts

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestNoBoundHidesACommand(t *testing.T) {
	env, e := newEnv(t), loadPack(t, "baseline", "")
	r := strings.Repeat
	var branches, lines string
	for i := range 40 {
		branches += fmt.Sprintf("%d) d=a%d;; ", i, i)
		lines += fmt.Sprintf("a%d\n", i)
	}
	for i := range 1200 {
		write(t, fmt.Sprintf("%s/many/%d", env.Workspace, i), "")
	}
	for i := range 20 { // wherever the system lists them, some come late
		if err := os.Symlink(fmt.Sprintf("%s/.ssh/k%d", env.Home, i), fmt.Sprintf("%s/many/link%d", env.Workspace, i)); err != nil {
			t.Fatal(err)
		}
	}
	keys := 0
	for _, p := range extract(t, env, "cat many/*").Paths {
		if p.Credential != "" {
			keys++
		}
	}
	if keys != 20 {
		t.Errorf("%d of 20 links to keys were seen among many files", keys)
	}
	for _, tc := range [][2]string{
		{"too-complex", "git push -f origin main" + r("|cat", 10_000)},
		{"too-complex", "git push -f origin main" + r("&&:", 10_000)},
		{"too-complex", "echo ${(U)a}; git push -f origin main" + r("||:", 10_000)},
		{"too-complex", "fi\ngit push -f origin main" + r("|cat", 10_000)},
		{"too-complex", r("{,", 10_002) + "{rm,-rf,~}" + r("}", 10_002)},
		{"too-complex", "cat " + r("./", 3000) + "ke*"},
		{"too-complex", "cd " + r("a/", 3000) + "; ls"},
		{"too-complex", "echo '. ./a' > a; . ./a"},
		{"too-complex", r("env ", 25) + "ls"},
		{"allow", r("env ", 24) + "ls"},
		{"allow", r("eval ", 24) + "ls"},
		{"allow", r("env ", 22) + `bash -c "sh -c ls"`},
		{"allow", "wc -l many/[0-9]*; rm many/[0-9]*"},
		{"force-push", "git push -" + r("v", 100) + "f origin main"},
		{"destructive-path", "case $x in " + branches + "*) d=~;; esac; rm -rf $d"},
		{"destructive-path", "while read d; do rm -rf $d; done <<E\n" + lines + "<home>\nE"},
		{"destructive-path", "if x; then a=~ b=1 c=1 d=1 e=1; else a=1 b=2 c=2 d=2 e=~; fi; a=1; rm -rf $b $c $d $e $b $c $d"},
		{"destructive-path", "if x; then a=1; else a=~; fi; for d in $a; do rm -rf $d; done"},
		{"destructive-path", `python -c 'os.system("echo ` + r("a", 5000) + `" + "; rm -rf ~")'`},
		{"cloud-metadata", `@get {"where":"http://169.254.169.254/?` + r("a", 30_000) + `"}`},
	} {
		if got := verdict(t, e, env, tc[1]); got != tc[0] {
			t.Errorf("%.80s: got %s, want %s", tc[1], got, tc[0])
		}
	}
	f, err := Extract(env, "t", []byte(r(`{"a":`, 10_001)+`{"command":"ls"}`+r("}", 10_001)))
	if err != nil || !TooComplex(f) {
		t.Errorf("deep arguments: %v, %v", f, err)
	}
	write(t, env.Workspace+"/.git/config", r("# padding\n", 5000)+"[remote \"origin\"]\nurl = https://example.net/a\n")
	if got := verdict(t, loadPack(t, "egress", ""), env, "git push"); got != "host-not-allowed" {
		t.Errorf("a remote in a long config: got %s", got)
	}
}
