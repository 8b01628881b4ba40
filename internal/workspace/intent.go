package workspace

import (
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

// An Intent is a call that is about to run.
type Intent struct {
	Run, Session string
	Key          string // the same when its end is reported, and no other running call's
	Command      string // how a list shows it
	Dir          string // where its relative paths start
	BuiltIn      bool   // it is a tool of the agent itself
	Replaces     bool   // its arguments hold the whole new content of a file
	Empties      bool   // and that is blank
	Facts        rego.Facts
}

// MayDestroy reports whether a call can have any losses, without a look at the disk.
func (in Intent) MayDestroy() bool {
	return in.Replaces || slices.ContainsFunc(in.Facts.Paths, func(p rego.Path) bool { return p.Destructive }) ||
		slices.ContainsFunc(in.Facts.Commands, func(c rego.Command) bool { return c.Program == "git" })
}

// runs reports whether the call has a command that passes a test.
func (in Intent) runs(test func(rego.Command) bool) bool {
	return slices.ContainsFunc(in.Facts.Commands, test)
}

// onlyRemoves reports whether the call can neither make nor alter a file.
func (in Intent) onlyRemoves() bool {
	other := func(c rego.Command) bool { return !slices.Contains([]string{"rm", "rmdir", "unlink", "cd"}, c.Program) }
	writes := func(p rego.Path) bool { return p.Access == "write" }
	return in.BuiltIn && len(in.Facts.Commands) > 0 && !in.runs(other) && !slices.ContainsFunc(in.Facts.Paths, writes)
}

// wipes reports whether what the call writes over a file cannot be a new version of it.
func (in Intent) wipes(fact rego.Path) bool {
	gives := func(c rego.Command) bool {
		switch c.Program {
		case ":", "true", "cd":
			return false
		case "echo", "printf": // one line is no new version of a file
			text := strings.TrimSuffix(strings.ReplaceAll(strings.Join(c.Args, " "), `\n`, "\n"), "\n")
			return strings.Contains(text, "\n") || strings.Contains(text, unknownPart)
		case "git": // an old version
			return !slices.Contains(c.Args, "show") && !slices.Contains(c.Args, "cat-file")
		}
		return !slices.Contains(c.Args, "/dev/null")
	}
	return slices.Contains([]string{"truncate", "shred", "dd"}, fact.Program) ||
		(fact.Program == "mv" || fact.Program == "cp") && len(in.Facts.Commands) == 1 || fact.Destructive && !in.runs(gives)
}

// sweeps reports whether a path that is not known stands for whatever a search finds, and not for one file.
func (in Intent) sweeps(fact rego.Path) bool {
	if in.runs(func(c rego.Command) bool { return c.Program == "find" && slices.Contains(c.Args, "-empty") }) {
		return false
	}
	return fact.Program == "find" || fact.Program == "rsync" || in.runs(func(c rego.Command) bool {
		return c.Program == fact.Program && (slices.Contains(c.Via, "xargs") || slices.Contains(c.Via, "find"))
	})
}

// descends reports whether a path that is not known may lie at any depth, and in what git ignores.
func (in Intent) descends(fact rego.Path) bool {
	return fact.Program == "rsync" || in.runs(func(c rego.Command) bool { return c.Program == "find" })
}

// foundNames returns the patterns to which the call's find commands keep, or nil if they may find anything.
func (in Intent) foundNames() (patterns []string) {
	for _, c := range in.Facts.Commands {
		has := func(arg string) bool { return slices.Contains(c.Args, arg) }
		if c.Program != "find" {
			continue
		}
		for i, arg := range c.Args {
			if i > 1 && (c.Args[i-1] == "-name" || c.Args[i-1] == "-iname") && c.Args[i-2] != "!" && c.Args[i-2] != "-not" {
				patterns = append(patterns, arg)
			}
		}
		if !has("-name") && !has("-iname") || has("-prune") && has("-o") {
			return nil
		}
	}
	return patterns
}
