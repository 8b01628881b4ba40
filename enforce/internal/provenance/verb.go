package provenance

import (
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

// verbOf takes the gravest of what the tool's name, its action and its hints say.
func (a *Aim) verbOf(words []string, args []argument) string {
	named := a.reader.verbIn(words)
	verb, unknownAction := named, false
	for _, g := range args {
		if g.isCalled("action", "method", "operation", "op") && len(g.value) < 64 {
			action := a.reader.verbIn(vocabulary.Split(g.value))
			verb, unknownAction = graver(verb, action), unknownAction || action == ""
		}
	}
	if verb == reads && unknownAction { // a second action, which the server ignores, must not speak for the first
		verb = named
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
	case a.call.Method != "tools/call" || readOnly && verb == "" || onlySelects(words, args):
		return reads
	case destructive && !readOnly && verb == "": // some SDKs mark every tool so, which is why a known verb counts for more
		a.hinted = true
		return destroys
	}
	return verb
}

// MayLoseData reports whether a tool's name leaves it to the call's risks to say if it destroys data.
func (r *Reader) MayLoseData(tool string, args []byte) bool {
	may := r.verbIn(vocabulary.Split(tool)) == changes
	r.walk(jsonwalk.New(args), nil, func(g argument) { may = may || r.hasWord("statement", g.words) })
	return may
}

// onlySelects reports whether a database's tool is given nothing but one SELECT that names no link.
func onlySelects(tool []string, args []argument) bool {
	selects := false
	for _, g := range args {
		if g.isCalled("sql", "query", "statement") {
			text := lowerASCII(strings.Trim(g.value, "; \t\r\n"))
			if selects = strings.HasPrefix(text, "select") && !strings.Contains(text, ";") && !strings.Contains(text, "://"); !selects {
				return false
			}
		}
	}
	return selects && len(tool) > 0 && slices.Contains([]string{"sql", "query"}, tool[len(tool)-1])
}

// surelyReads is false of share_list, and of a tool that reads only by the word of an argument.
func (r *Reader) surelyReads(tool []string) bool {
	return r.verbIn(tool) == reads && !r.words.Is(adds+"?", tool[0])
}

// hasWord reports whether a name has a word of a class.
func (r *Reader) hasWord(class string, words []string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return r.words.Names(class, word) })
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
	for i, word := range words {
		if doubtful != "" && r.words.Is("preposition", word) { // forward_to_list
			break
		}
		if class := r.classOf(strings.Join(words[i:min(i+2, len(words))], "_"), ""); class != "" && i+1 < len(words) {
			return class
		}
		if class := r.classOf(word, ""); class != "" {
			return r.withObject(class, word, words[i+1:])
		}
		if doubtful == "" {
			doubtful = r.classOf(word, "?")
		}
	}
	return doubtful
}

// withObject corrects the class of a verb by the words after it, as in history_delete and create_refund.
func (r *Reader) withObject(class, verb string, rest []string) string {
	plain := slices.IndexFunc(rest, func(word string) bool { return r.words.Is("plain", word) })
	switch {
	case r.words.Is("noun", verb) && plain >= 0:
		return r.classOf(rest[plain], "")
	case r.words.Is("light", verb) && len(rest) > 0 && r.words.Names("deal", rest[len(rest)-1]):
		return spends
	case class == destroys && len(rest) > 0 && r.words.Names("slight", rest[0]):
		return changes
	}
	return class
}

func (r *Reader) classOf(word, suffix string) string {
	for _, class := range []string{reads, adds, changes, destroys, spends, publishes} {
		if r.words.Is(class+suffix, word) {
			return class
		}
	}
	return ""
}
