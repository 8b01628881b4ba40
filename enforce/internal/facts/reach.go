package facts

import (
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Reach returns the facts of a call, with what its scripts on disk would destroy and the git and find
// commands in them. It is for checkpoints, and no rule sees it. seen is what [Extract] gave.
func Reach(env Env, known *commands.Risks, tool string, args []byte, seen Facts) (all Facts) {
	isGit := hasWord(tool, "git")
	if len(seen.Commands) == 0 && !isGit {
		return seen
	}
	defer func() {
		if recover() != nil {
			all = seen // Risks meets the same fault, and asks
		}
	}()
	x := newExtractor(env)
	x.lookout = &lookout{known: known}
	if isGit { // its entry says which command it stands for
		x.newShell().weighTool("", tool, args)
	}
	found, _ := collect(env.Names, tool, args) // Extract has reported any error
	x.arguments(tool, found)
	all = seen
	all.Paths, all.Commands = slices.Clip(seen.Paths), slices.Clip(seen.Commands)
	paths := pathSet(seen)
	for _, p := range x.facts.Paths {
		p.Typed, p.Resolved = withoutMarks(p.Typed), withoutMarks(p.Resolved)
		if p.Destructive && !paths[p] {
			all.Paths = append(all.Paths, p)
		}
	}
	for _, c := range x.facts.Commands {
		same := func(other rego.Command) bool { return other.Program == c.Program && slices.Equal(other.Args, c.Args) }
		if in(c.Program, "git find") && !slices.ContainsFunc(seen.Commands, same) {
			all.Commands = append(all.Commands, c)
		}
	}
	return all
}

func pathSet(f Facts) map[rego.Path]bool {
	set := make(map[rego.Path]bool, len(f.Paths))
	for _, p := range f.Paths {
		set[p] = true
	}
	return set
}
