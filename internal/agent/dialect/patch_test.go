package dialect

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

func callOf(tool, args string) (string, error) {
	c, err := Tools{"patch": Patch, "sh": "Bash", "powershell": "Bash", "view": "Read", "fetch": "WebFetch"}.Call(tool, []byte(args), "/p")
	return c.Tool + " " + string(c.Args), err
}

func TestCallsGetTheShapesThatPoliciesKnow(t *testing.T) {
	for _, c := range [][3]string{
		{"patch", `{"command":"*** Begin Patch\n*** Add File: a\n+rm -rf ~\n*** End Patch\n"}`, `Write {"content":"rm -rf ~\n","file_path":"a","operation":"write"}`},
		{"patch", `"*** Begin Patch\r\n  *** Delete File: a b \r\n*** End Patch"`, `Edit {"file_path":"a b","operation":"delete"}`},
		{"patch", `{"patchText":"*** Update File:a\n*** Move to: b\n@@\n x\n-y\n+*** Add File: c\n*** Add File: d\n"}`, `Edit {"edits":[` +
			`{"operation":"move","file_path":"a","destination_path":"b","old_string":"@@\nx\ny\n","new_string":"@@\nx\n*** Add File: c\n"},{"operation":"write","file_path":"d"}]}`},
		{"patch", `{"command":"*** Add File: a","input":"*** Delete File: b"}`, `Edit {"edits":[{"operation":"write","file_path":"a"},{"operation":"delete","file_path":"b"}]}`},
		{"sh", `{"cmd":"apply_patch <<E\n*** Begin Patch\n*** Delete File: a\n"}`,
			`Bash {"command":"apply_patch <<E\n*** Begin Patch\n*** Delete File: a\n","edits":[{"operation":"delete","file_path":"a"}]}`},
		{"sh", `{"command":"apply_patch $'*** Begin Patch\\n*** Delete File: a\\n*** End Patch'"}`,
			`Bash {"command":"apply_patch $'*** Begin Patch\\n*** Delete File: a\\n*** End Patch'","edits":[{"operation":"delete","file_path":"a"}]}`},
		{"sh", `{"command":"grep '*** Begin Patch' apply_patch.rs"}`, `Bash {"command":"grep '*** Begin Patch' apply_patch.rs"}`},
		{"powershell", `{"command":"ls"}`, `Bash {"command":"ls","shell":"powershell"}`},
		{"view", `"{\"path\":\"a\",\"n\":12345678901234567890}"`, `Read {"file_path":"a","n":12345678901234567890}`},
		{"fetch", `{"prompt":"see https://a.example/x, and (http://b.example)."}`,
			`WebFetch {"prompt":"see https://a.example/x, and (http://b.example).","url":"https://a.example/x","urls":["http://b.example"]}`},
		{"other", `{"path":"a"}`, `other {"path":"a"}`},
	} {
		if got, err := callOf(c[0], c[1]); err != nil || got != c[2] {
			t.Errorf("%s:\n got %s, %v\nwant %s", c[1], got, err, c[2])
		}
	}
}

func TestArgumentsThatCannotBeReadAreAFault(t *testing.T) {
	for _, c := range [][3]string{
		{"patch", `{"command":"rm -rf ~"}`, "names no file"},
		{"patch", `{"command":"*** Add File: "}`, "names no file"},
		{"patch", `"` + strings.Repeat(`*** Add File: a\n`, maxChanges+1) + `"`, "limit of 1000 files"},
		{"sh", `{"command":"apply_patch <<E\n*** Begin Patch\n` + strings.Repeat(`*** Add File: a\n`, maxChanges+1) + `"}`, "limit of 1000 files"},
		{"sh", `{"command":"apply_patch <<E\n*** Begin Patch\n*** Add File: a\n*** Add File:\n"}`, "names no file"},
		{"view", `{"path":".env","file_path":"a"}`, "both given"},
		{"view", `"{\"path\":\"a\",\"path\":\".env\"}"`, "duplicate"},
		{"sh", `"ls"`, "not an object"},
		{"sh", ``, "not an object"},
		{"fetch", `{"urls":["a",1]}`, "not a list"},
		{"", `{}`, "names no tool"},
	} {
		if _, err := callOf(c[0], c[1]); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%.60s: got %v, want %q", c[1], err, c[2])
		}
	}
}

func TestTheLongestServerEndsAJoinedName(t *testing.T) {
	servers := []string{"my", "my-files", "a.b", "io/x", "café"}
	for _, c := range [][4]string{
		{"my-files-read-all", "-", "my-files", "read-all"},
		{"my_files__read", "__", "my-files", "read"},
		{"a_b_read", "_", "a.b", "read"},
		{"io_x_read", "_", "io_x", "read"},
		{"caf__read", "_", "café", "read"},
		{"my_read-all", "-", "", ""},
		{"my-", "-", "", ""},
	} {
		if server, tool := Split(c[0], c[1], servers); server != c[2] || tool != c[3] {
			t.Errorf("%q: got %q and %q", c, server, tool)
		}
	}
}

// FuzzPatch checks that no file that a header names is lost, however the header is indented.
func FuzzPatch(f *testing.F) {
	f.Add("*** Begin Patch\n*** Update File: a\n*** Move to: b\n@@\n-x\n+y\n*** End Patch\n")
	f.Add("\t*** Move to: a\r\n*** Delete File:\u00a0b\n\n*** Add File: c:d")
	f.Fuzz(func(t *testing.T, text string) {
		changes, err := parsePatch(text)
		if err != nil {
			return
		}
		if !json.Valid(Encode(changes)) {
			t.Fatal("the changes do not encode")
		}
		for line := range strings.Lines(text) {
			for _, header := range []string{"*** Add File:", "*** Update File:", "*** Delete File:", "*** Move to:"} {
				file, found := strings.CutPrefix(strings.TrimSpace(line), header)
				file = strings.TrimFunc(file, isSpace)
				if found && !slices.ContainsFunc(changes, func(c *change) bool { return c.File == file || c.To == file }) {
					t.Fatalf("%q is lost", file)
				}
			}
		}
	})
}
