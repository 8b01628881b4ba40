package claude

import (
	"os"
	"testing"
	"testing/fstest"
)

func TestCommandsOfSkills(t *testing.T) {
	for _, c := range []struct{ file, text, name, args string }{
		{"skills/s/SKILL.md", "!`ls`", "s", ""},
		{"skills/s/skill.md", "!`ls`", "s", ""},
		{"commands/a/b/c/d/s.md", "!`ls`", "a:b:c:d:s", ""},
		{"skills/s/SKILL.md", "!`ls`", "s", "x !`pwd`"}, // arguments with no placeholder do not run
	} {
		config := t.TempDir()
		t.Setenv(Home, config)
		t.Chdir(t.TempDir())
		if err := os.CopyFS(config, fstest.MapFS{c.file: {Data: []byte(c.text)}}); err != nil {
			t.Fatal(err)
		}
		in := &input{Cwd: config, Input: []byte(encode(object{"skill": c.name, "args": c.args}))}
		calls, err := in.skillCalls()
		if err != nil || len(calls) != 1 || string(calls[0].Args) != `{"command":"ls"}` {
			t.Errorf("%q: got %+v, %v", c, calls, err)
		}
	}
}
