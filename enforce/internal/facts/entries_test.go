package facts

import (
	"cmp"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

// summary writes facts as an entry's examples do.
func summary(env Env, f Facts) string {
	var parts []string
	for i, c := range f.Commands {
		if i > 0 {
			parts = append(parts, "runs "+c.Program)
		}
		if c.Effect != "" {
			parts = append(parts, c.Effect)
		}
	}
	for _, p := range f.Paths {
		part := p.Access + " " + strings.Replace(p.Typed, env.Home, "~", 1)
		if p.Recursive {
			part += " recursively"
		}
		if p.Destructive {
			part += " (lost)"
		}
		parts = append(parts, part)
	}
	for _, h := range f.Hosts {
		parts = append(parts, "host "+h.Name)
	}
	return cmp.Or(strings.Join(parts, ", "), "nothing")
}

func TestEveryEntrysExamples(t *testing.T) {
	env := newEnv(t)
	entries, err := env.Programs.All()
	if err != nil || len(entries) == 0 {
		t.Fatalf("%d entries: %v", len(entries), err)
	}
	for _, entry := range entries {
		if len(entry.Examples) == 0 {
			t.Errorf("%s:%d: the entry has no example", entry.File, entry.Line)
		}
		for _, e := range entry.Examples {
			if got := summary(env, extract(t, env, e.Command)); got != e.Want {
				t.Errorf("%s:%d: %s\n\tgot  %s\n\twant %s", entry.File, e.Line, e.Command, got, e.Want)
			}
		}
	}
}

// followed returns the summary of a command line that is judged by the given entry.
func followed(t *testing.T, env Env, entry, line string) string {
	t.Helper()
	entries, err := commands.Parse("test.txt", entry)
	if err != nil {
		t.Fatal(err)
	}
	argv := strings.Fields(line)
	x := newExtractor(env)
	c := &call{shell: x.newShell(), program: argv[0], args: argv[1:], entry: entries[0]}
	c.fact = c.note(rego.Command{Program: c.program})
	c.follow()
	if x.exhausted {
		return "unreadable"
	}
	return summary(env, x.facts)
}

func TestFollowingAnEntry(t *testing.T) {
	const subcommands = "program tool\n values -p\n when flag --dry-run\n  guess\n when verb db reset|drop\n  effect harm-system\n"
	env := newEnv(t)
	for _, tc := range []struct{ entry, line, want string }{
		{subcommands, "tool -p x DB drop ./a", "harm-system, unknown ./a"},
		{subcommands, "tool db drop --dry-run", "nothing"},
		{subcommands, "tool db", "nothing"},
		{subcommands, "tool other ./a", "unknown ./a"},
		{"program tool\n as no/such $*\n", "tool a", "unreadable"},
	} {
		if got := followed(t, env, tc.entry, tc.line); got != tc.want {
			t.Errorf("%s: got %s, want %s", tc.line, got, tc.want)
		}
	}
}
