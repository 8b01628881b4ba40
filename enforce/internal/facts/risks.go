package facts

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

// A lookout gathers the risks of a call, in a second reading of it that also follows the
// entries of [commands.Risks] and reads scripts on disk. Only the risks are kept, so
// nothing that this reading finds can change the other facts.
type lookout struct {
	known   *commands.Risks
	risks   []rego.Risk
	running []*call    // the commands that have started the present one, and that one
	marks   []unknowns // see secret.go
}

// Risks returns what a call would do that cannot be taken back. seen is what [Extract] gave for it.
func Risks(env Env, known *commands.Risks, server, tool string, args []byte, seen Facts) (risks []rego.Risk) {
	defer func() {
		if recover() != nil {
			risks = []rego.Risk{unread(tool)}
		}
	}()
	return findRisks(env, known, server, tool, args, seen)
}

func findRisks(env Env, known *commands.Risks, server, tool string, args []byte, seen Facts) []rego.Risk {
	x := newExtractor(env)
	x.lookout = &lookout{known: known}
	x.newShell().weighTool(server, tool, args)
	if len(seen.Commands) > 0 || hasWord(tool, shellWords) {
		found, _ := collect(env.Names, tool, args) // Extract has reported any error
		x.arguments(tool, found)
	} else {
		x.facts.Paths = append(x.facts.Paths, seen.Paths...)
	}
	x.newShell().weighFacts(tool, seen)
	if x.exhausted {
		return append(x.lookout.risks, unread(tool))
	}
	return x.lookout.risks
}

func unread(tool string) rego.Risk {
	return rego.Risk{Kind: "unread", Program: tool, Loses: "run a script that is too large, too deeply nested or not readable, so it cannot be checked"}
}

// weighFacts looks at the files that a call changes, and at the harm that only this reading has found.
func (sh *shell) weighFacts(tool string, seen Facts) {
	known := pathSet(seen)
	for _, p := range sh.facts.Paths {
		p.Typed, p.Resolved = withoutMarks(p.Typed), withoutMarks(p.Resolved)
		program, outside := cmp.Or(p.Program, tool), in(p.Zone, "home system")
		if in(p.Access, "write delete move") {
			sh.weighPath("any/write", program, p.Resolved)
		}
		if p.Destructive && outside && !known[p] {
			sh.weighPath("any/delete", program, p.Resolved)
		}
		if p.Access == "read" && p.Credential != "" && outside && !known[p] {
			sh.weighPath("any/credential", program, p.Resolved)
		}
	}
	for _, c := range sh.facts.Commands {
		same := func(other rego.Command) bool { return other.Program == c.Program && other.Effect == c.Effect }
		if c.Effect != "" && !slices.ContainsFunc(seen.Commands, same) {
			found := &call{shell: sh.sub(), program: c.Program}
			found.via = c.Via
			found.weighAs("any/effect", append([]string{c.Effect}, c.Branches...))
		}
	}
}

func (sh *shell) weighPath(entry, program, resolved string) {
	if home := sh.homeOf(resolved); home != "" {
		resolved = "~" + resolved[len(home):]
	}
	(&call{shell: sh, program: program}).weighAs(entry, []string{"--", resolved})
}

// weighRemote looks at a change to a file on another machine, or in a container that lives on.
func (sh *shell) weighRemote(program, clean string, a action) {
	if sh.lookout == nil || !in(a.access, "write delete move") || slices.ContainsFunc(sh.lookout.running, (*call).startsContainer) {
		return
	}
	sh.weighPath("any/write", program, clean)
	if a.loss == always && (a.recursive || isGlob(clean) || anyOf(clean, strings.HasSuffix, ".db .sqlite .sqlite3 .sql .gz .dump .env .rdb")) {
		sh.weighPath("any/delete", program, clean)
	}
}

func (c *call) startsContainer() bool {
	return in(c.program, "docker podman nerdctl") && head(c.args) == "run" && !slices.ContainsFunc(c.args, isVolume)
}

// isVolume reports whether an argument mounts a named volume, as in data:/var/lib/data.
func isVolume(arg string) bool {
	name, _, ok := strings.Cut(arg, ":/")
	return ok && !strings.ContainsAny(name, "/.") && !isURL(arg)
}

// assess notes the risks of a command, interprets it as usual, and returns its output.
func (c *call) assess() string {
	l := c.lookout
	l.running = append(l.running, c)
	defer func() { l.running = l.running[:len(l.running)-1] }()
	if name, _, _ := strings.Cut(c.program, "@"); name != "" { // as in npx prisma@6
		c.program = name
	}
	var w weighing
	c.excused = c.weighAs("any/first", c.args).harmless
	if !c.excused {
		for _, entry := range l.known.Own(c.program) {
			w.out += c.weigh(entry, c.args).out
		}
		w.add(c.weighAs(c.program, c.args))
	}
	out := c.proceed()
	if w.hides {
		out = withoutMarks(out)
	}
	if out = c.concat(out, w.out); c.depth == 1 {
		c.printed(out)
	}
	return out
}

// unlisted interprets a program that has no entry in the programs folder.
func (c *call) unlisted() string {
	if c.lookout == nil || c.excused || c.riskEntry(c.program) != nil || c.onlyTouchesFiles() {
		return c.unknown(c.args)
	}
	if text := c.shellProgram(c.executable); text != "" {
		return c.runScript(c.executable, text, c.args)
	}
	return c.concat(c.unknown(c.args), c.weighAs("any/program", c.args).out)
}

// A weighing is the outcome of following an entry of risks.
type weighing struct {
	out      string // what the program prints, as far as it may hold secrets
	harmless bool
	hides    bool // its output has none of the secrets that it was given
}

func (w *weighing) add(other weighing) {
	w.out, w.harmless, w.hides = w.out+other.out, w.harmless || other.harmless, w.hides || other.hides
}

func (x *extractor) riskEntry(name string) *commands.Program {
	entry, err := x.lookout.known.BuiltIn(name)
	x.exhausted = x.exhausted || err != nil
	return entry
}

func (c *call) weighAs(name string, args []string) weighing {
	return c.weigh(c.riskEntry(name), args)
}

// weigh follows an entry of risks, which may be nil.
func (c *call) weigh(entry *commands.Program, args []string) (w weighing) {
	if entry == nil {
		return w
	}
	next := *c
	next.entry, next.args = entry, args
	next.options = scanOptions(args, entry.Values, entry.FlagsFirst)
	next.handOvers++
	if next.handOvers > maxHandOvers {
		c.exhausted = true
		return w
	}
	for _, block := range entry.Blocks {
		if !next.holds(block.If) {
			continue
		}
		for i, step := range block.Steps {
			w.add(next.takeRisk(step, saferWay(block.Steps[i+1:])))
		}
		if block.Last {
			break
		}
	}
	return w
}

func saferWay(later []commands.Step) string {
	if len(later) > 0 && later[0].Verb == "safer" {
		return later[0].Text
	}
	return ""
}

func (c *call) takeRisk(step commands.Step, safer string) (w weighing) {
	switch step.Verb {
	case "safer":
	case "harmless":
		w.harmless = true
	case "output":
		w.hides = true
	case "risk":
		c.risk(step.Name, step.Text, safer)
	case "reveals":
		w.out = c.secret(step.Text, safer)
	case "relays":
		w.out = marksOf(c.stdin)
	case "sends":
		c.leaked("send", strings.Join(c.subjects(step), " "))
	case "query":
		c.query(step.Name, c.subjects(step))
	case "as":
		for _, entry := range c.lookout.known.Own(step.Name) {
			w.out += c.weigh(entry, c.subjects(step)).out
		}
		w.add(c.weighAs(step.Name, c.subjects(step)))
	default:
		fresh := *c
		fresh.handOvers = 0
		w.out = marksOf(fresh.take(step, ""))
	}
	return w
}

// risk notes that this command would do something, unless it is only to the data of tests.
func (c *call) risk(kind, loses, safer string) {
	if in(kind, "data volumes") && c.isForTests() {
		return
	}
	if strings.Contains(loses, "$1") {
		loses = strings.ReplaceAll(loses, "$1", show(withoutMarks(head(c.options.operands))))
	}
	c.noteRisk(rego.Risk{Kind: kind, Program: show(withoutMarks(c.program)), Via: c.via, Loses: loses, Safer: safer})
}

func (x *extractor) noteRisk(r rego.Risk) {
	if x.first([3]string{r.Kind, r.Program, r.Loses}) {
		x.lookout.risks = append(x.lookout.risks, r)
	}
}
