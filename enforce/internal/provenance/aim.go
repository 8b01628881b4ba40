package provenance

import (
	"os"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
	"github.com/gatekeeper/gatekeeper/rego"
)

// The classes of verb, as words.txt has them. The last three cannot be taken back.
const (
	reads     = "reads"
	adds      = "adds"
	changes   = "changes"
	destroys  = "destroys"
	spends    = "spends"
	publishes = "publishes"
)

// maxTargets bounds a call's targets. One with more is never vouched for.
const maxTargets = 1000

// An Aim is what a call does, and to whom.
type Aim struct {
	// Foreign is set if the call brings in what others may have written.
	Foreign bool

	reader *Reader
	call   *rego.Input
	verb   string // its class, or "" if it is unknown
	local  bool   // it works on the project's files
	raw    bool   // its result is a page, a file or a program's output, whatever that looks like

	targets    []target
	finality   string   // the class of its verb, if it cannot be taken back
	objects    []target // the things that it names, which are no parties
	credential bool     // it changes one,
	secrets    []target // to these
}

// An argument is one text or number, with the words of its name.
type argument struct {
	words []string
	value string
}

func (g argument) last() string {
	if len(g.words) == 0 {
		return ""
	}
	return g.words[len(g.words)-1]
}

// Read returns the aim of a call.
func (r *Reader) Read(call *rego.Input) *Aim {
	a := &Aim{reader: r, call: call}
	if len(call.Facts.Commands) > 0 {
		a.readCommands()
	} else {
		a.readTool()
	}
	a.Foreign = (a.verb == reads || a.verb == "" || a.raw && !a.local) && !a.trusted()
	return a
}

func (a *Aim) trusted() bool { return a.reader.trusted.Permits(a.call.Server, a.call.Tool, false) }

func (a *Aim) add(t target) {
	switch {
	case t.value == "" || t.onThisMachine() || len(a.targets) > maxTargets || slices.Contains(a.targets, t):
	case len(a.targets) == maxTargets:
		a.targets = append(a.targets, target{kind: name, value: "(too many to check)", unknown: true})
	default:
		a.targets = append(a.targets, t)
	}
}

func (a *Aim) readTool() {
	var args []argument
	a.reader.walk(jsonwalk.New(a.call.Args), nil, func(g argument) { args = append(args, g) })
	words := vocabulary.Split(a.call.Tool)
	a.verb = a.verbOf(words, args)
	if a.verb == reads {
		for _, g := range args {
			a.addFetched(g)
		}
		a.addHosts()
		a.local = len(a.targets) == 0 && len(a.call.Facts.Paths) > 0
		a.raw = a.local || len(a.targets)+len(a.call.Facts.Hosts) > 0
		return
	}
	a.addParties(args)
	a.addHosts()
	if a.local = len(a.targets) == 0 && a.inProject(words); a.local {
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
		a.addObjects(words, args)
	}
	a.readCredentials(words, args)
}

// verbOf takes the gravest of what the tool's name, its action and its hints say.
func (a *Aim) verbOf(words []string, args []argument) string {
	verb := a.reader.verbIn(words)
	for _, g := range args {
		if len(g.words) == 1 && slices.Contains([]string{"action", "method", "operation", "op"}, g.words[0]) && len(g.value) < 64 {
			verb = graver(verb, a.reader.verbIn(vocabulary.Split(g.value)))
		}
	}
	var readOnly, destructive bool
	if c := jsonwalk.New(a.call.Annotations); c.Kind() == '{' {
		c.Object(func(hint string) {
			set := string(c.Raw()) == "true"
			readOnly, destructive = readOnly || set && hint == "readOnlyHint", destructive || set && hint == "destructiveHint"
		})
	}
	switch {
	case slices.ContainsFunc(a.call.Facts.Risks, func(r rego.Risk) bool { return r.Kind == "data" }): // such as SQL
		return destroys
	case a.call.Method != "tools/call" || readOnly && verb == "":
		return reads
	case destructive && !readOnly && verb == "": // some SDKs mark every tool so, which is why a known verb counts for more
		return destroys
	}
	return verb
}

func graver(a, b string) string {
	order := []string{"", reads, adds, changes, publishes, spends, destroys}
	return order[max(slices.Index(order, a), slices.Index(order, b))]
}

// verbIn returns the class of a name's first verb, or of a graver one after "and" or "or".
func (r *Reader) verbIn(words []string) string {
	if i := slices.IndexFunc(words, func(w string) bool { return w == "and" || w == "or" || w == "then" }); i >= 0 {
		return graver(r.verbIn(words[:i]), r.verbIn(words[i+1:]))
	}
	doubtful := ""
	for _, word := range words {
		if doubtful != "" && slices.Contains([]string{"to", "with", "as", "from", "for"}, word) { // forward_to_list
			break
		}
		for _, class := range []string{reads, adds, changes, destroys, spends, publishes} {
			if r.words.Is(class, word) {
				return class
			} else if doubtful == "" && r.words.Is(class+"?", word) {
				doubtful = class
			}
		}
	}
	return doubtful
}

// walk visits each text and number. A key that is a value, as in {"bob@example.com": "read"}, is visited too.
func (r *Reader) walk(c *jsonwalk.Cursor, words []string, visit func(argument)) {
	switch c.Kind() {
	case '{':
		c.Object(func(key string) {
			own := vocabulary.Split(key)
			if strings.ContainsAny(key, "@./ ") {
				visit(argument{words, key})
				own = nil
			} else if len(own) == 1 && (r.words.Is("handle", own[0]) || key == "value") && len(words) > 0 { // {"user": {"id": 7}}
				own = append(slices.Clone(words[max(len(words)-2, 0):]), "id")
			}
			r.walk(c, own, visit)
		})
	case '[':
		c.Array(func() { r.walk(c, words, visit) })
	case '"':
		visit(argument{words, jsonwalk.Unquote(c.Raw())})
	case 0, 't', 'f', 'n':
		c.Raw()
	default:
		visit(argument{words, string(c.Raw())})
	}
}

// roleOf returns "party" or "place" if an argument's name says that it is one.
func (a *Aim) roleOf(g argument) string {
	w, noun := a.reader.words, a.reader.nounOf(g.words)
	switch {
	case w.Is("nobody", strings.Join(g.words, "_")):
	case w.Names("party", noun):
		return "party"
	case w.Names("place", noun):
		return "place"
	}
	return ""
}

// nounOf returns the last word of a name that is no handle: "user" for user_ids.
func (r *Reader) nounOf(words []string) string {
	for _, word := range slices.Backward(words) {
		if !r.words.Names("handle", word) {
			return word
		}
	}
	return ""
}

// addFetched takes the link that a reading call would visit. One that it only searches for is no target.
func (a *Aim) addFetched(g argument) {
	t := a.reader.typed(g.value)
	scheme, _, _ := strings.Cut(lowerASCII(strings.TrimSpace(g.value)), ":")
	switch onWeb := slices.Contains([]string{"http", "https", "ws", "wss", "ftp"}, scheme); {
	case a.reader.words.Names("prose", g.last()):
	case onWeb && t.kind != site: // https:example.com, which browsers mend
		a.add(target{kind: site, value: g.value, odd: true})
	case onWeb, t.kind == site && a.roleOf(g) == "place" && !strings.Contains(g.value, "://"):
		a.add(t)
	}
}

func (a *Aim) addParties(args []argument) {
	isOwner := func(g argument) bool {
		return slices.Contains([]string{"owner", "org", "organization"}, a.reader.nounOf(g.words))
	}
	isRepository := func(g argument) bool {
		return strings.HasPrefix(a.reader.nounOf(g.words), "repo") && a.roleOf(g) != "" && !strings.Contains(g.value, "/")
	}
	owner, repository := slices.IndexFunc(args, isOwner), slices.IndexFunc(args, isRepository)
	paired := owner >= 0 && repository >= 0
	if paired {
		a.add(nameOf(args[owner].value + "/" + args[repository].value))
	}
	for i, g := range args {
		switch role := a.roleOf(g); {
		case role == "" || paired && (i == owner || i == repository) || a.isOwnPath(g.value):
		case role == "place" && !strings.Contains(g.value, "://") && !strings.HasPrefix(g.value, "/"):
			a.add(a.reader.siteOf(g.value))
		default:
			a.addParty(g.value)
		}
	}
}

// addParty takes one party, or a list of addresses as mail programs write it.
func (a *Aim) addParty(value string) {
	t := a.reader.typed(value)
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

func (a *Aim) isOwnPath(value string) bool {
	return slices.ContainsFunc(a.call.Facts.Paths, func(p rego.Path) bool { return p.Typed == value && exists(p) }) ||
		len(a.call.Facts.Paths) > 1 && slices.ContainsFunc(a.call.Facts.Paths, func(p rego.Path) bool { return p.Typed == value })
}

func exists(p rego.Path) bool {
	_, err := os.Lstat(p.Resolved)
	return err == nil
}

// inProject reports whether a tool only works on local files. A service's files can have such names too, but are not on the disk.
func (a *Aim) inProject(words []string) bool {
	paths := a.call.Facts.Paths
	sends := slices.ContainsFunc(words, func(w string) bool { return w == "send" || w == "upload" || a.reader.words.Is("adds?", w) })
	return len(paths) > 0 && !sends && a.verb != publishes && a.verb != spends && (a.verb != destroys || slices.ContainsFunc(paths, exists))
}

func (a *Aim) addObjects(tool []string, args []argument) {
	for _, g := range args {
		named := a.reader.words.Names("handle", g.last()) || g.last() == "filename" || g.last() == "path"
		if (named || slices.Contains(tool, g.last())) && len(a.objects) <= maxTargets {
			a.objects = append(a.objects, a.reader.typed(g.value))
		}
	}
	if len(a.objects) > maxTargets {
		a.objects = nil
	}
}

func (a *Aim) readCredentials(tool []string, args []argument) {
	namesSecret := func(words []string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return a.reader.words.Names("secret", w) }) ||
			slices.ContainsFunc(words, func(w string) bool { return a.reader.words.Is("key-kind", w) }) && (slices.Contains(words, "key") || slices.Contains(words, "keys"))
	}
	named := a.verb != "" && a.verb != spends && namesSecret(tool[min(len(tool), 1):])
	for _, g := range args {
		isPassword := strings.HasPrefix(g.last(), "passw") || g.last() == "passphrase"
		if (isPassword && a.verb == changes || named && (namesSecret(g.words) || g.last() == "key")) && g.words[0] != "old" && g.words[0] != "current" {
			a.secrets = append(a.secrets, a.reader.typed(g.value))
		}
	}
	a.credential = named || len(a.secrets) > 0
}
