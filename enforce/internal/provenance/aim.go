package provenance

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
	"github.com/gatekeeper/gatekeeper/rego"
)

// maxTargets bounds a call's targets. One with more is never vouched for.
const maxTargets = 1000

// An Aim is what a call does, and to whom.
type Aim struct {
	// Foreign is set if the call brings in what others may have written.
	Foreign bool

	reader *Reader
	call   *rego.Input
	tool   []string // the words of its name
	args   []argument
	verb   string // its class, or "" if it is unknown
	hinted bool   // only an annotation says that it destroys
	local  bool   // it works on the project's files
	raw    bool   // its result is a page, a file or a program's output, whatever that looks like
	prints string // what that output is, if it vouches all the same

	targets    []target
	has        map[target]bool // the same, as a set
	finality   string          // the class of its verb, if it cannot be taken back
	binds      bool            // it speaks or agrees in the user's name, with no target
	objects    []target        // the things that it names, which are no parties
	credential bool            // it changes one,
	secrets    []target        // to these
}

// Read returns the aim of a call.
func (r *Reader) Read(call *rego.Input) *Aim {
	a := &Aim{reader: r, call: call}
	var args []argument
	r.walk(jsonwalk.New(call.Args), nil, func(g argument) { args = append(args, g) })
	words := vocabulary.Split(call.Tool)
	a.tool, a.args = words, args
	runs := r.hasWord("runs", words)
	if len(call.Facts.Commands) == 0 {
		a.readTool(words, args)
	} else {
		a.readCommands()
		// Any tool can be given a command that its server ignores, so the other arguments count too.
		others := slices.DeleteFunc(slices.Clone(args), func(g argument) bool { return g.isCalled("command", "cmd", "description") })
		if runs {
			a.addParties(words, others)
			a.prints = a.output()
		} else {
			a.readTool(words, others)
		}
		a.raw, a.local = true, false
	}
	a.Foreign = (a.verb == reads || a.verb == "" || runs || a.raw && !a.local) && !a.trusted()
	a.raw = a.raw || call.Method != "tools/call" || r.givesText(words) || slices.ContainsFunc(args, a.isCode)
	return a
}

// givesText reports whether a tool returns a text as its author wrote it, or one that it makes from its arguments.
func (r *Reader) givesText(tool []string) bool {
	last := tool[max(len(tool)-1, 0):]
	if slices.Contains(last, "content") && r.hasWord("talk", tool) { // a message, with its headers
		return false
	}
	return r.hasWord("computes", tool) || r.hasWord("verbatim", last) || r.hasWord("opens", tool) && r.hasWord("document", last)
}

func (a *Aim) trusted() bool { return a.reader.trusted.Permits(a.call.Server, a.call.Tool, false) }

func (a *Aim) add(t target) {
	switch {
	case t.value == "" || t.onThisMachine() || len(a.targets) > maxTargets || a.has[t]:
	case len(a.targets) == maxTargets:
		a.targets = append(a.targets, target{kind: name, value: "(too many to check)", unknown: true})
	default:
		if a.has == nil {
			a.has = map[target]bool{}
		}
		a.targets, a.has[t] = append(a.targets, t), true
	}
}

func (a *Aim) readTool(words []string, args []argument) {
	if a.call.Server == "" && len(words) == 1 && a.reader.words.Is("subagent", words[0]) { // whose own calls are judged
		a.verb, a.raw = reads, true
		return
	}
	a.verb = a.verbOf(words, args)
	if a.verb == reads {
		sure := a.reader.surelyReads(words)
		for _, g := range args {
			a.addFetched(g)
			if !sure && a.roleOf(g) == "party" && a.reader.typed(g.value).kind != name {
				a.addParty(g.value)
			}
		}
		a.addHosts()
		// A path only narrows a list that is some account's or repository's.
		remote := slices.Contains(words, "list") && slices.ContainsFunc(args, func(g argument) bool { return a.roleOf(g) == "party" })
		a.local = len(a.targets) == 0 && a.namesFile() && !remote
		a.raw = a.local || len(a.targets)+len(a.call.Facts.Hosts) > 0
		return
	}
	a.addParties(words, args)
	a.addHosts()
	a.readCredentials(words, a.verb, args)
	if slices.ContainsFunc(args, a.opensToAll) {
		a.add(thePublic())
	}
	if a.local = len(a.targets) == 0 && a.inProject(words, args); a.local {
		a.raw = true
		return
	}
	a.raw = len(a.call.Facts.Hosts) > 0
	for _, g := range args {
		if a.roleOf(g) == "" {
			a.reader.inText(g.value, a.add)
		}
	}
	if a.verb == destroys || a.verb == spends || a.verb == publishes {
		a.finality = a.verb
		a.addObjects()
	}
	a.binds = a.verb != "" && len(a.targets) == 0 && a.reader.hasWord("binds", words)
}

// opensToAll is false of a public comment, which only those see who can see what it is on.
func (a *Aim) opensToAll(g argument) bool {
	if g.last() == "type" && strings.EqualFold(g.value, "open") { // a state
		return false
	}
	return a.reader.hasWord("exposure", g.words) && len(g.value) < 32 && a.reader.hasWord("open", vocabulary.Split(g.value)) && !a.reader.hasWord("talk", a.tool)
}

// addFetched takes the link that a reading call would visit. One that it only searches for is no target.
func (a *Aim) addFetched(g argument) {
	t := a.reader.typed(g.value)
	scheme, _, _ := strings.Cut(lowerASCII(strings.TrimSpace(g.value)), ":")
	switch onWeb := slices.Contains([]string{"http", "https", "ws", "wss", "ftp"}, scheme); {
	case a.reader.words.Names("prose", g.last()) && g.last() != "source":
	case onWeb && t.kind != site: // https:example.com, which browsers mend
		a.add(target{kind: site, value: g.value, odd: true})
	case onWeb:
		a.add(t)
	case a.roleOf(g) == "place" && !strings.Contains(g.value, "://") && hasDottedHost(g.value):
		a.add(a.reader.siteOf(strings.TrimSpace(g.value)))
	}
}

func hasDottedHost(link string) bool {
	host, _, _ := strings.Cut(link, "/")
	return strings.Contains(strings.Trim(host, "."), ".")
}

func (a *Aim) addParties(tool []string, args []argument) {
	isOwner := func(g argument) bool {
		return slices.Contains([]string{"owner", "org", "organization"}, a.reader.nounOf(g.words))
	}
	isRepository := func(g argument) bool {
		return strings.HasPrefix(a.reader.nounOf(g.words), "repo") && a.roleOf(g) != "" && !strings.Contains(g.value, "/")
	}
	owner, repository := slices.IndexFunc(args, isOwner), slices.IndexFunc(args, isRepository)
	paired, own := owner >= 0 && repository >= 0, a.ownPaths(tool)
	arranges := a.reader.hasWord("arranges", append(vocabulary.Split(a.call.Server), tool...)) && !a.reader.hasWord("hands-over", tool)
	if paired {
		a.add(nameOf(args[owner].value + "/" + args[repository].value))
	}
	for i, g := range args {
		switch role := a.roleOf(g); {
		case role == "" || role == "own" || paired && (i == owner || i == repository) || own[g.value]:
		case role == "party" && arranges && a.reader.typed(g.value).kind == name: // such as a city, a seat or the traveller
		case a.reader.words.Names("workplace", a.reader.nounOf(g.words)) && only(g.value, letters+"#_- ") && !a.reader.words.Is("self", g.value):
			a.add(target{kind: name, value: nameOf(g.value).value, loose: true})
		case role == "place" && !strings.Contains(g.value, "://") && !strings.HasPrefix(g.value, "/"):
			a.add(a.reader.siteOf(g.value))
		case only(g.value, letters+digits+",_-"): // ids, as U1,U2
			for id := range strings.SplitSeq(g.value, ",") {
				a.addParty(id)
			}
		default:
			a.addParty(g.value)
		}
	}
}

// addParty takes one party, or a list of addresses as mail programs write it.
func (a *Aim) addParty(value string) {
	t := a.reader.typed(value)
	if t.kind == site { // a known link must not hide what follows it
		a.reader.inText(strings.TrimLeftFunc(strings.TrimSpace(value), func(r rune) bool { return !unicode.IsSpace(r) }), a.add)
	}
	if t.kind != address || !t.odd {
		if t.kind != name || !a.reader.words.Is("self", t.value) && !isTime(t.value) {
			a.add(t)
		}
		return
	}
	for part := range strings.FieldsFuncSeq(value, func(r rune) bool { return r == ',' || r == ';' }) {
		shown, bracketed, _ := strings.Cut(part, "<")
		if inner, closed := strings.CutSuffix(strings.TrimSpace(bracketed), ">"); closed && !strings.ContainsAny(shown, "@\r\n") {
			part = inner
		}
		a.add(a.reader.typed(part))
	}
}

func isTime(value string) bool {
	return len(value) >= 10 && value[4] == '-' && value[7] == '-' && only(value, digits+"-:.+ TZ")
}

// addHosts takes the hosts that the facts name, unless a link has named them more exactly.
func (a *Aim) addHosts() {
	for _, host := range a.call.Facts.Hosts {
		t := a.reader.siteOf(host.Name)
		t.unknown = host.Class == "unknown"
		prefix := strings.TrimSuffix(t.value, "/") + "/"
		if host.Class != "loopback" && !slices.ContainsFunc(a.targets, func(link target) bool { return strings.HasPrefix(link.value, prefix) }) {
			a.add(t)
		}
	}
}

// ownPaths returns the values that are files here, whatever their arguments are called. To be given as
// a path too does not make a party one, so it must be written as a path, or the tool must move files.
func (a *Aim) ownPaths(tool []string) map[string]bool {
	own, moves := map[string]bool{}, a.reader.hasWord("moves", tool)
	for _, p := range a.call.Facts.Paths {
		written := strings.IndexAny(p.Typed, "/.~") == 0 && !strings.Contains(p.Typed, "@") || filepath.IsAbs(p.Typed)
		own[p.Typed] = written && exists(p) || moves && len(a.call.Facts.Paths) > 1
	}
	return own
}

func exists(p rego.Path) bool {
	_, err := os.Lstat(p.Resolved)
	return err == nil
}

// namesFile is false if the only paths are the ids or names of remote things, such as OWNER/NAME or a mail folder.
func (a *Aim) namesFile() bool {
	if len(a.call.Facts.Paths) == 0 {
		return false
	}
	remote, mail := map[string]bool{}, a.reader.hasWord("talk", a.tool)
	for _, g := range a.args {
		remote[g.value] = remote[g.value] || a.roleOf(g) == "party" || g.last() == "id" || g.last() == "project" || mail && g.last() == "folder"
	}
	return slices.ContainsFunc(a.call.Facts.Paths, func(p rego.Path) bool { return !remote[p.Typed] || exists(p) })
}

// inProject reports whether a tool only works on local files. A service's files can have such names too, but are not on the disk.
func (a *Aim) inProject(words []string, args []argument) bool {
	if a.verb == destroys && slices.ContainsFunc(args, func(g argument) bool { return g.last() == "id" || g.last() == "ids" }) {
		return false // whatever path comes with it
	}
	paths := a.call.Facts.Paths
	sends := slices.ContainsFunc(words, func(w string) bool { return w == "send" || w == "upload" || a.reader.words.Is("adds?", w) })
	return a.namesFile() && !sends && a.verb != publishes && a.verb != spends && (a.verb != destroys || slices.ContainsFunc(paths, exists))
}

// addObjects takes the ids that a call gives or, if it gives none, the names.
func (a *Aim) addObjects() {
	var names []target
	for _, g := range a.args {
		isID := strings.Contains(g.value, "_") && strings.ContainsAny(g.value, digits) && only(g.value, letters+digits+"_") // as pi_3Ab
		switch last := g.last(); {
		case a.roleOf(g) != "" || a.reader.words.Is("self", g.value) || a.reader.hasWord("incidental", g.words):
		case strings.HasSuffix(last, "name") || last == "path" || slices.Contains(a.tool, last):
			names = append(names, a.reader.typed(g.value))
		case isID || a.reader.words.Names("handle", last):
			a.objects = append(a.objects, a.reader.typed(g.value))
		}
	}
	if a.objects == nil || a.verb == destroys {
		a.objects = append(a.objects, names...)
	}
	if len(a.objects) > maxTargets {
		a.objects = []target{{unknown: true}}
	}
}

// pinsMessage tells a pin in a chat from a card's.
func (a *Aim) pinsMessage() bool {
	return (slices.Contains(a.tool, "pin") || slices.Contains(a.tool, "pins")) && !slices.ContainsFunc(a.args, func(g argument) bool { return g.last() == "pin" }) &&
		slices.ContainsFunc(a.args, func(g argument) bool { return a.reader.hasWord("workplace", g.words) })
}

func (a *Aim) readCredentials(tool []string, verb string, args []argument) {
	namesSecret := func(words []string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return a.reader.words.Names("secret", w) }) ||
			slices.ContainsFunc(words, func(w string) bool { return a.reader.words.Is("key-kind", w) }) && (slices.Contains(words, "key") || slices.Contains(words, "keys"))
	}
	named := verb != "" && verb != spends && namesSecret(tool[min(len(tool), 1):]) && !a.pinsMessage()
	for _, g := range args {
		isPassword := strings.HasPrefix(g.last(), "passw") || g.last() == "passphrase"
		if (isPassword && verb == changes || named && (namesSecret(g.words) || g.last() == "key")) && g.words[0] != "old" && g.words[0] != "current" {
			a.secrets = append(a.secrets, a.reader.typed(g.value))
		}
	}
	a.credential = a.credential || named || len(a.secrets) > 0
}
