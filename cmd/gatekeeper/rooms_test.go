package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/gatekeeper/gatekeeper/"

// rooms says what each room may import besides itself and base. A room names
// only rooms above it in this table, so imports point one way. A longer path has
// a row of its own, and is then no part of the shorter one.
var rooms = []struct{ name, imports string }{
	{"base", ""},
	{"knowledge", ""},
	{"recorder", ""},
	{"sandbox", "knowledge"},
	{"rego", "knowledge"},
	{"state", "knowledge recorder"},
	{"enforce", "knowledge recorder rego state"},
	{"proxy", "recorder state enforce"},
	{"otelbridge", "knowledge recorder state"},
	{"auth", "recorder state"},
	{"config", "knowledge recorder sandbox rego enforce otelbridge auth"},
	{"evidence", "knowledge recorder rego state enforce config"},
	{"agent", "knowledge recorder sandbox state enforce auth config"},
	{"operator", "knowledge recorder state enforce auth config evidence"},
	{"workspace", "knowledge recorder rego state evidence"},
	{"rehearse", "knowledge recorder rego state enforce config evidence"},
	{"host", "knowledge recorder sandbox rego state enforce proxy otelbridge auth config evidence agent operator workspace"},
	{"door/mcp", "recorder sandbox state enforce proxy auth config agent host"},
	{"door/hook", "knowledge recorder sandbox state enforce config agent host"},
	{"door/egress", "recorder sandbox state enforce"},
	{"door/api", "knowledge recorder state enforce auth config host"},
	{"task", "knowledge recorder sandbox rego state enforce proxy config evidence agent workspace host"},
	{"cli", "knowledge recorder sandbox rego state enforce proxy otelbridge auth config evidence agent operator workspace rehearse host door/mcp door/hook door/api door/egress task"},
	{"cmd", "cli"},
	{"bench", "recorder rego state"},
}

// libraries says which packages alone may import a library.
var libraries = []struct{ name, users string }{
	{"github.com/spf13", "cli"},
	{"github.com/jackc", "recorder/internal/pgstore base/pgtest"},
	{"github.com/open-policy-agent", "rego knowledge/packs rehearse"},
	{"github.com/mark3labs", "proxy bench"},
}

func within(path, folder string) bool { return path == folder || strings.HasPrefix(path, folder+"/") }

// short names a package as the tables do.
func short(path string) string {
	return strings.TrimPrefix(strings.TrimPrefix(path, module), "internal/")
}

func roomOf(t *testing.T, pkg string) (row int) {
	t.Helper()
	row = -1
	for i, r := range rooms {
		if within(pkg, r.name) && (row < 0 || len(r.name) > len(rooms[row].name)) {
			row = i
		}
	}
	if row < 0 {
		t.Fatalf("%s is in no room; see docs/architecture.md", pkg)
	}
	return row
}

func goList(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command("go", append([]string{"list"}, args...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("go list: %v\n%s", err, out)
	}
	return string(out)
}

func TestImportsPointDown(t *testing.T) {
	for i, r := range rooms {
		for name := range strings.FieldsSeq(r.imports) {
			if roomOf(t, name) >= i {
				t.Errorf("the table lets %s import %s, which is not below it", r.name, name)
			}
		}
	}
	for line := range strings.Lines(goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...")) {
		words := strings.Fields(line)
		pkg := short(words[0])
		room := rooms[roomOf(t, pkg)]
		allowed := append(strings.Fields(room.imports), room.name, "base")
		for _, path := range words[1:] {
			standard := !strings.Contains(path, ".")
			switch {
			case pkg == "recorder/witness" && !standard:
				t.Errorf("%s imports %s; an auditor should need nothing else to read it", pkg, path)
			case room.name == "enforce" && path == "net/http":
				t.Errorf("%s imports %s; the gate knows no transport", pkg, path)
			case strings.HasPrefix(path, module) && !slices.Contains(allowed, rooms[roomOf(t, short(path))].name):
				t.Errorf("%s imports %s, and may import only %s", pkg, short(path), allowed)
			}
			for _, l := range libraries {
				if within(path, l.name) && !slices.ContainsFunc(strings.Fields(l.users), func(user string) bool { return within(pkg, user) }) {
					t.Errorf("%s imports %s, which is only for %s", pkg, path, l.users)
				}
			}
		}
	}
}

// Every hook process pays for the start-up of all that is linked.
func TestTheBinaryLinksNothingSlowToStart(t *testing.T) {
	linked := strings.Fields(goList(t, "-deps", "."))
	for _, slow := range []string{"github.com/santhosh-tekuri/jsonschema", "github.com/mark3labs/mcp-go/server", "google.golang.org/grpc", "testing"} {
		if i := slices.IndexFunc(linked, func(path string) bool { return within(path, slow) }); i >= 0 {
			t.Errorf("the binary links %s", linked[i])
		}
	}
}
