// Package facts works out what a call's arguments mean: the paths, commands
// and hosts that they name. It runs no part of a call and dials nothing. It looks
// at the disk only to follow links, expand globs and learn what a path is, and
// asks git which files it tracks (untracked.go).
//
// [Extract] sorts the arguments by their names (arguments.go). A command line
// is then interpreted abstractly (shell.go): text that is only known at run
// time is a hole, which travels through variables, pipes and nested shells as
// any other character would. Each program in it is looked up in package commands,
// and its entry is followed (entries.go). [Risks] reads the call a second time, for
// what cannot be taken back (risks.go).
package facts

import (
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Facts is what rules see as input.facts.
type Facts = rego.Facts

// An Env is where a call runs.
type Env struct {
	Workspace string // the project; if empty, Cwd
	Cwd       string // where relative paths start; if empty, Workspace
	Home      string // if empty, the user's
	Temp      string // a temporary folder besides the usual ones; if empty, the system's
	Names     *Names // optional
	// Programs is optional. Given one, calls share the work of parsing its entries.
	Programs *commands.Catalog
	// Protect is optional. Those of its files that a call takes away without
	// naming them, as git clean does, are listed as paths.
	Protect Protected
	// Root, if set, is the file system of a sandbox. No file is read past it, and git is not run.
	Root *os.Root
}

// These characters are reserved by Unicode for a program's own annotations.
const (
	hole       = "\ufffc" // text that is not known before the call runs
	downloaded = "\ufffb" // a hole that is filled from the network
	elementSep = "\ufff9" // between the elements of an array
	shownHole  = "…"      // a hole, as rules see it
)

// Past any of these limits, a call gets a command with the effect "unreadable".
const (
	maxDepth   = 24       // of shells, wrappers and functions within each other
	maxNesting = 10_000   // of syntax, which is where the parsers of shell and JSON stop
	maxSteps   = 100_000  // statements, words and paths
	maxText    = 32 << 20 // bytes parsed or produced by expansions
	maxTime    = 2 * time.Second
)

// Extract returns the facts of a call. The only error is a [*rego.AmbiguousError].
func Extract(env Env, tool string, args json.RawMessage) (Facts, error) {
	f, _, err := Sight(env, tool, args)
	return f, err
}

// Sight is [Extract], and also returns the part of Gatekeeper at which the call is aimed, if any.
func Sight(env Env, tool string, args json.RawMessage) (f Facts, target string, err error) {
	// A fault in reading one call must refuse that call, not end the process.
	defer func() {
		if recover() != nil {
			f, target, err = Facts{Commands: []rego.Command{unreadable()}}, "", nil
		}
	}()
	return gather(env, tool, args)
}

// TooComplex reports whether a call is past a limit, so that its facts are not all there.
func TooComplex(f Facts) bool {
	return slices.ContainsFunc(f.Commands, func(c rego.Command) bool { return c.Effect == "unreadable" })
}

func unreadable() rego.Command { return rego.Command{Effect: "unreadable", Dynamic: true} }

func gather(env Env, tool string, args []byte) (f Facts, target string, err error) {
	found, err := collect(env.Names, tool, args)
	if errors.Is(err, errTooDeep) {
		return Facts{Commands: []rego.Command{unreadable()}}, "", nil
	}
	if err != nil || len(found) == 0 {
		return Facts{}, "", err
	}
	x := newExtractor(env)
	x.arguments(tool, found)
	if x.exhausted {
		x.facts.Commands = append(x.facts.Commands, unreadable())
	}
	if len(x.facts.Paths) > 0 {
		x.facts.Under = underIn(env)
	}
	here := newDisk() // without the links that the call would make
	if env.Root == nil {
		here.infos = x.infos
	}
	target, _ = here.targets(x.facts, env.Protect)
	return x.facts, target, nil
}

// underIn returns a [rego.Facts.Under] that looks at the disk once for all of a
// call's paths. It has places of its own, without the links that the call would make.
func underIn(env Env) func(resolved, pattern string) bool {
	var mu sync.Mutex
	var p *places
	return func(resolved, pattern string) bool {
		mu.Lock()
		defer mu.Unlock()
		if p == nil {
			p = newPlaces(env)
		}
		return p.under(resolved, pattern)
	}
}

// An extractor gathers the facts of one call.
type extractor struct {
	*places
	catalog  *commands.Catalog
	facts    Facts
	seen     map[any]bool      // facts already listed
	written  map[string]string // what the call puts into files, by resolved path
	branch   string            // that the call has checked out
	protect  Protected
	staged   []sweep         // what the call has added to git's index
	programs map[string]bool // whether each name on the PATH is Gatekeeper
	lookout  *lookout        // nil, unless this is the search for risks

	steps, bytes int
	guesses      int // expansions that took one likely value among unknown others
	started      time.Time
	exhausted    bool
}

func newExtractor(env Env) *extractor {
	return &extractor{
		places: newPlaces(env), catalog: cmp.Or(env.Programs, new(commands.Catalog)), protect: env.Protect, started: time.Now(),
		seen: map[any]bool{}, written: map[string]string{}, programs: map[string]bool{},
	}
}

// spend charges work against the limits, and reports whether to go on.
func (x *extractor) spend(steps, text int) bool {
	x.steps += steps
	x.bytes += text
	// The clock counts only for large calls, so a stalled machine refuses no ordinary one.
	x.exhausted = x.exhausted || x.steps > maxSteps || x.bytes > maxText || x.steps > 2000 && time.Since(x.started) > maxTime
	return !x.exhausted
}

func (x *extractor) first(fact any) bool {
	if x.seen[fact] {
		return false
	}
	x.seen[fact] = true
	return true
}

func isDynamic(s string) bool { return strings.Contains(s, hole) || strings.Contains(s, downloaded) }

func startsUnknown(s string) bool {
	return strings.HasPrefix(s, hole) || strings.HasPrefix(s, downloaded)
}

// derived returns a hole that comes from the network if any of its sources does.
func derived(sources ...string) string {
	for _, s := range sources {
		if strings.Contains(s, downloaded) {
			return downloaded
		}
	}
	return hole
}

func show(s string) string {
	return strings.ReplaceAll(strings.ReplaceAll(s, hole, shownHole), downloaded, shownHole)
}

// in reports whether word is in a list that is separated by single spaces.
// Constant lists cost nothing at start-up, as maps would.
func in(word, list string) bool {
	if word == "" || strings.Contains(word, " ") {
		return false
	}
	for at := 0; ; at++ {
		n := strings.Index(list[at:], word)
		if n < 0 {
			return false
		}
		at += n
		if end := at + len(word); (at == 0 || list[at-1] == ' ') && (end == len(list) || list[end] == ' ') {
			return true
		}
	}
}

// anyOf reports whether test(s, word) holds for a word of such a list.
func anyOf(s string, test func(s, word string) bool, list string) bool {
	for word := range strings.SplitSeq(list, " ") {
		if test(s, word) {
			return true
		}
	}
	return false
}
