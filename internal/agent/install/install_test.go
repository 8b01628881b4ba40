package install

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Each layout has the word MINE, which stands for what the user edits after installing.
func layouts() map[string]string {
	return map[string]string{
		"tabs.json": `// servers
{
	"note": "MINE // not a comment",
	"mcpServers": {
		/* local */ "files": {
			"command": "n\u0070x", // pinned
			"args": [
				// quiet
				"-y",
				"files",
			],
		},
		"bare": {
			"command": "/opt/my tools/server" // no args
		},
		"empty": { "args": [ ], "command": "x" },
		"open": {"type": "sse", "url": "https://example.com/sse"},
		"keyed": {
			"httpUrl": "https://example.com/mcp?key=1", // theirs
			"headers": {"Authorization": "Bearer ${TOKEN}", "X-Team": "a"},
		},
		"query": {
			"headers": { },
			"url": "https://example.com/?key=1"
		},
		"vars": {"url": "${BASE}/mcp"}
	},
	"hooks": {
		"Stop": [],
		"PreToolUse": [
			{"matcher": "Bash", "hooks": [{"type": "command", "command": "lint"}]} // mine
		]
	} // last
}
`,
		"minified.json": `{"mcpServers":{"a":{"command":"x","args":["1","2"]},"b":{"url":"http://localhost:1/mcp","type":"http"},"c":{"command":"y","env":{}}},"note":"MINE"}`,
		"hooks.json":    "{\n    \"hooks\": { },\n    \"note\": \"MINE\", // why\n    \"mcpServers\": {\"a\": {\"command\": \"x\"}},\n}",
		"config.toml": `model = "MINE" # mine

[mcp_servers.files] # local
command = 'C:\tools\npx.cmd' # pinned
args = [
  "-y", # quiet
  "files",
]
env_vars = ["GATEKEEPER_HOME", "TOKEN"]

[mcp_servers."no args"]
  command = "x"
[mcp_servers.issues]
url = "https://example.com/mcp?key=1"
bearer_token_env_var = "TOKEN" # exported
env_http_headers = { "X-Team" = "TEAM" }

[mcp_servers.issues.http_headers]
X-Region = "eu"
'X-Other' = "1"

[[other]]
command = "x"

[mcp_servers]
inline = { command = "x", args = [] }
remote = { url = "https://example.com/?key=1" }
dotted.url = "https://example.com/mcp"
dotted.http_headers.X-Key = "1"
last.command = "x"`,
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newInstaller(t testing.TB, name string) Installer {
	store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	must(t, err)
	client := newClient(agent.All()[0], "")
	if strings.HasSuffix(name, ".toml") {
		client.Key = "mcp_servers"
	}
	return Installer{
		Client: client, Receipts: store.Files(), Program: "/opt/it's here/gatekeeper", Policy: []string{"--deny", `rm_* "$x"`},
		Vet: func(Server) error { return nil },
	}
}

// run applies a plan, and returns the file as it then is.
func run(t testing.TB, in Installer, plan func(string) (*Change, error), name string) []byte {
	t.Helper()
	c, err := plan(name)
	must(t, err)
	if len(c.Notes) > 0 {
		t.Fatal(c.Notes)
	}
	must(t, in.Apply([]*Change{c}))
	data, _ := os.ReadFile(name)
	return data
}

func TestUndoIsExact(t *testing.T) {
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(s string) string { s, _ = unicode.UTF16(order, mark).NewEncoder().String(s); return s }
	}
	crlf := func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") }
	for layout, text := range layouts() {
		for form, encode := range map[string]func(string) string{
			"LF": func(s string) string { return s }, "CRLF": crlf, "BOM": func(s string) string { return "\ufeff" + crlf(s) },
			"UTF-16LE": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		} {
			t.Run(layout+"/"+form, func(t *testing.T) {
				name, in := filepath.Join(t.TempDir(), layout), newInstaller(t, layout)
				plans := []func(string) (*Change, error){in.Wrap, in.Hooks}
				if strings.HasSuffix(layout, ".toml") {
					plans = plans[:1]
				}
				for _, plan := range plans {
					for _, edit := range []string{"MINE", "edited"} { // an edit rules out putting the copy back
						must(t, os.WriteFile(name, []byte(encode(text)), 0o600))
						once := run(t, in, plan, name)
						if twice := run(t, in, plan, name); string(once) == encode(text) || !bytes.Equal(once, twice) {
							t.Fatalf("once:\n%s\ntwice:\n%s", once, twice)
						}
						f, err := Open(name)
						must(t, err)
						if form == "CRLF" && strings.Contains(text, "\n") && bytes.Count(once, []byte("\n")) != bytes.Count(once, []byte("\r\n")) {
							t.Error("it has mixed line ends")
						}
						must(t, os.WriteFile(name, []byte(reencode(t, f, strings.Replace(f.doc.text, "MINE", edit, 1))), 0o600))
						if got, want := run(t, in, in.Undo, name), encode(strings.Replace(text, "MINE", edit, 1)); string(got) != want {
							t.Fatalf("installed:\n%s\nundone:\n%s", once, got)
						}
					}
				}
			})
		}
	}
}

func reencode(t *testing.T, f *File, text string) string {
	encoded, err := f.encoding.NewEncoder().String(text)
	must(t, err)
	return encoded
}

func TestWrappedEntries(t *testing.T) {
	for _, c := range []struct{ layout, server, want string }{
		{"tabs.json", "files", `{"command": "gk", "args": ["run", "--name", "files", "--installed", "--", "npx", "-y", "files"]}`},
		{"tabs.json", "open", `{"type": "stdio", "command": "gk", "args": ["run", "--name", "open", "--installed=url,sse", "--url", "https://example.com/sse"]}`},
		{"tabs.json", "keyed", `{"command": "gk", "args": ["run", "--name", "keyed", "--installed=httpUrl", "--header-env", "Authorization=GATEKEEPER_HEADER_1",
			"--header-env", "X-Team=GATEKEEPER_HEADER_2", "--url-env", "GATEKEEPER_URL"],
			"env": {"GATEKEEPER_HEADER_1": "Bearer ${TOKEN}", "GATEKEEPER_HEADER_2": "a", "GATEKEEPER_URL": "https://example.com/mcp?key=1"}}`},
		{"config.toml", "issues", `{"command": "gk", "args": ["run", "--name", "issues", "--installed=url", "--header-env", "X-Other=GATEKEEPER_HEADER_1",
			"--header-env", "X-Region=GATEKEEPER_HEADER_2", "--bearer-env", "TOKEN", "--header-env", "X-Team=TEAM", "--url-env", "GATEKEEPER_URL"],
			"env": {"GATEKEEPER_HEADER_1": "1", "GATEKEEPER_HEADER_2": "eu", "GATEKEEPER_URL": "https://example.com/mcp?key=1"},
			"env_vars": ["GATEKEEPER_HOME", "GATEKEEPER_RUN", "GATEKEEPER_CONFIG", "TOKEN", "TEAM"],
			"unwrapped_bearer_token_env_var": "TOKEN", "unwrapped_env_http_headers": {"X-Team": "TEAM"}}`},
	} {
		name, in := filepath.Join(t.TempDir(), c.layout), newInstaller(t, c.layout)
		in.Program, in.Policy = "gk", nil
		must(t, os.WriteFile(name, []byte(layouts()[c.layout]), 0o600))
		doc := parse(string(run(t, in, in.Wrap, name)), in.Client.Key == "mcp_servers")
		if got := doc.get(path{in.Client.Key, c.server}); !reflect.DeepEqual(got, parse(c.want, false).data) {
			t.Errorf("%s: got %q", c.server, got)
		}
	}
}

func TestAVariableOfTheUsersNeverBecomesAHeader(t *testing.T) {
	name, in := filepath.Join(t.TempDir(), "a.json"), newInstaller(t, "")
	must(t, os.WriteFile(name, []byte(`{"mcpServers":{"a":{"url":"http://localhost/","headers":{"A":"1"}}}}`), 0o600))
	must(t, os.WriteFile(name, bytes.Replace(run(t, in, in.Wrap, name), []byte(`"env":{`), []byte(`"env":{"PASSWORD":"p",`), 1), 0o600))
	if _, err := in.Undo(name); err == nil || !strings.Contains(err.Error(), "PASSWORD") {
		t.Errorf("got %v", err)
	}
}

func TestHooksInANewFile(t *testing.T) {
	name, in := filepath.Join(t.TempDir(), ".claude", "settings.json"), newInstaller(t, "")
	installed := run(t, in, in.Hooks, name)
	f, err := Open(name)
	must(t, err)
	want := slices.Concat([]string{in.Program, "hook", "claude"}, in.Policy, []string{Marker})
	if hooks := f.Hooks(in.Client); len(hooks) != len(in.Client.hooks.Events) || !slices.Equal(hooks[0].Argv, want) {
		t.Fatalf("got %+v", hooks)
	}
	in.Policy = nil // installing again must not forget who made the file
	run(t, in, in.Hooks, name)
	run(t, in, in.Undo, name)
	if _, err := os.Stat(filepath.Dir(name)); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the folder is left: %v", err)
	}

	// On another machine there is no receipt, and the client has added to the file.
	must(t, replace(name, bytes.Replace(installed, []byte("\n}"), []byte(",\n  \"model\": \"m\"\n}"), 1)))
	if got := run(t, in, in.Undo, name); string(got) != "{\n  \"model\": \"m\"\n}\n" {
		t.Errorf("got %q", got)
	}
}

func TestReceiptOfVersion1(t *testing.T) {
	in := newInstaller(t, "")
	must(t, in.Receipts.Put(receiptName("/p"), []byte(`{"v":1,"path":"/p","created":true,"folder":true,"original":"e30=","installed":"ab"}`)))
	if got := readReceipt(in.Receipts, "/p"); !reflect.DeepEqual(got, receipt{1, "/p", true, true, false, []byte("{}"), "ab"}) {
		t.Errorf("got %+v", got)
	}
}

func TestLinksAndModesStay(t *testing.T) {
	dir, in := t.TempDir(), newInstaller(t, "")
	name, target := filepath.Join(dir, "link.json"), filepath.Join(dir, "target.json")
	must(t, os.WriteFile(target, []byte("{}"), 0o640))
	if err := os.Symlink(target, name); err != nil {
		t.Skip(err)
	}
	before, _ := os.Stat(target)
	run(t, in, in.Hooks, name)
	if after, _ := os.Stat(target); after.Mode() != before.Mode() || after.Size() <= before.Size() {
		t.Errorf("the target has mode %v and size %d", after.Mode(), after.Size())
	}
}

func TestAllOrNothing(t *testing.T) {
	dir, in := t.TempDir(), newInstaller(t, "")
	first, err := in.Hooks(filepath.Join(dir, "a.json"))
	must(t, err)
	second, err := in.Hooks(filepath.Join(dir, "b.json"))
	must(t, err)
	must(t, os.WriteFile(second.File.Path, []byte("{}"), 0o600))
	err = in.Apply([]*Change{first, second})
	if _, missing := os.Stat(first.File.Path); err == nil || missing == nil {
		t.Errorf("the error is %v, and the first file: %v", err, missing)
	}
}

func TestProbeRefusesLinkLocal(t *testing.T) {
	for address, refused := range map[string]bool{"169.254.1.1:80": true, "[fe80::1%eth0]:80": true, "127.0.0.1:80": false} {
		if err := checkProbe(address); (err != nil) != refused {
			t.Errorf("%s: %v", address, err)
		}
	}
}

// FuzzWrap checks that whatever parses can be wrapped and unwrapped again, to the same text.
func FuzzWrap(f *testing.F) {
	for name, text := range layouts() {
		f.Add(text, strings.HasSuffix(name, ".toml"))
	}
	f.Fuzz(func(t *testing.T, text string, toml bool) {
		original := parse(text, toml)
		if original.err != nil {
			return
		}
		for _, s := range append(original.servers(path{"mcpServers"}), original.servers(path{"mcp_servers"})...) {
			doc := parse(text, toml)
			if s.Wrapped() || s.obstacle() != nil {
				continue
			}
			if doc.wrap(s, "gatekeeper", nil); doc.err != nil {
				continue // it is left as it is
			}
			if doc.unwrap(doc.server(s.at), original); doc.err != nil || doc.text != text {
				t.Fatalf("%s: %v\n%s", s.Name, doc.err, doc.text)
			}
		}
	})
}
