// Package provenance works out what a call is aimed at, and which values a prompt
// or a result vouches for. It goes by annotations, the words in names and the
// shapes of values, and never by what a text seems to ask.
//
// [Reader.Read] gives a call's [Aim], and [Aim.Unvouched] what nobody accounts for.
// [Reader.InPrompt], [Aim.Parties] and [Aim.InResult] give the values to keep.
package provenance

import (
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/internal/state/vouched"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Label marks a run that has read what others may have written.
const Label = "foreign-content"

// A Reader applies the pack's parameters. It is safe for concurrent use.
type Reader struct {
	KnownTargets     []string `json:"known_targets"`
	ReferenceSites   []string `json:"reference_sites"`
	TrustedTools     []string `json:"trusted_tools"`
	VouchingTools    []string `json:"vouching_tools"`
	VouchingFields   []string `json:"vouching_fields"`
	IgnoredFields    []string `json:"ignored_fields"`
	SharedHosts      []string `json:"shared_hosts"`
	OutboundPrograms []string `json:"outbound_programs"`

	trusted, vouching toolglob.List
	words             vocabulary.Words
}

// New returns the Reader for a pack's parameters.
func New(params json.RawMessage) (*Reader, error) {
	r := &Reader{words: vocabulary.Load()}
	if err := json.Unmarshal(params, r); err != nil {
		return nil, fmt.Errorf("each parameter is a list of texts: %w", err)
	}
	for _, pattern := range slices.Concat(r.KnownTargets, r.VouchingFields, r.IgnoredFields) {
		if _, err := path.Match(pattern, ""); err != nil {
			return nil, fmt.Errorf("%q is not a glob; close its [", pattern)
		}
	}
	for list, texts := range map[*toolglob.List][]string{&r.trusted: r.TrustedTools, &r.vouching: r.VouchingTools} {
		for _, text := range texts {
			glob, err := toolglob.Parse(text)
			if err != nil {
				return nil, err
			}
			*list = append(*list, glob)
		}
	}
	return r, nil
}

// Kept is what a run has kept. See [vouched.Set].
type Kept interface {
	Find(standing vouched.Standing, value string) (source string, found bool)
}

// NeedsVouching reports whether [Aim.Unvouched] can find anything.
func (a *Aim) NeedsVouching() bool {
	return len(a.targets)+len(a.call.Facts.Risks) > 0 || a.finality != "" || a.binds || a.credential
}

// A question has to be read, so it names only so many targets, and so much of each.
const maxNamed, maxShown = 8, 200

func (a *Aim) strangers(kept Kept) []target {
	v := voucher{a.reader, kept}
	// What is typed into a browser that has been nowhere else stays on this machine.
	staysHere := a.reader.hasWord("types", a.tool) && v.byUser(mark(wentHome+a.call.Server)) && !v.byUser(mark(wentOut+a.call.Server))
	fetches := a.verb == reads && len(a.call.Facts.Commands) == 0
	return slices.DeleteFunc(slices.Clone(a.targets), func(t target) bool {
		return staysHere && t.kind != site || fetches && v.isManual(t) || v.vouches(t)
	})
}

// isManual reports whether a site may be read, though nothing may be sent to it, nor a link to it passed on.
func (v voucher) isManual(t target) bool {
	if t.kind != site || t.odd || t.unknown || strings.Contains(t.value, "/") {
		return false
	}
	label, parent, _ := strings.Cut(t.value, ".") // docs.example.com is run by whoever runs example.com
	return slices.Contains(v.ReferenceSites, t.value) || v.words.Is("front", label) && v.byUser(target{kind: site, value: parent})
}

// Unvouched returns what nobody accounts for in the call.
func (a *Aim) Unvouched(kept Kept) (found []rego.Target) {
	v, strangers := voucher{a.reader, kept}, a.strangers(kept)
	for _, t := range strangers[:min(len(strangers), maxNamed)] {
		// Escapes show a look-alike for what it is.
		found = append(found, rego.Target{Kind: t.kind, Value: strconv.QuoteToASCII(content.Cut(t.value, maxShown)), SeenIn: v.firstSeen(t)})
	}
	if more := len(strangers) - maxNamed; more > 0 {
		found = append(found, rego.Target{Kind: name, Value: fmt.Sprintf("of %d further targets", more)})
	}
	deleting := a.deletingPrograms()
	for _, risk := range a.call.Facts.Risks {
		if risk.Kind != "unread" && len(a.call.Facts.Commands) > 0 && !v.asksFor(risk.Kind, deleting[risk.Program]) {
			found = append(found, rego.Target{Kind: "risk", Value: risk.Loses})
		}
	}
	switch {
	case a.credential && (!all(a.secrets, v.byUser) || !v.byUser(mark(aSecret))): // or any word of the prompt would do
		found = append(found, rego.Target{Kind: "credential"})
	case a.finality != "" && !a.accountedFor(v), a.binds && v.byUser(mark(anyPrompt)) && !v.byUser(mark(anyWork)):
		found = append(found, rego.Target{Kind: "irreversible"})
	}
	return found
}

func (a *Aim) deletingPrograms() map[string]bool {
	deleting := map[string]bool{}
	for _, c := range a.call.Facts.Commands {
		deleting[c.Program] = deleting[c.Program] || a.reader.hasWord(destroys, vocabulary.Split(strings.Join(c.Args, " ")))
	}
	return deleting
}

// asksFor reports whether the prompt orders a deployment, or the deletion of that kind of thing.
func (v voucher) asksFor(risk string, deletes bool) bool {
	if risk == "publish" || risk == "infrastructure" && !deletes && v.byUser(mark(aRelease)) {
		return !deletes && v.byUser(mark(aRelease))
	}
	return v.byUser(mark(risk))
}

// accountedFor reports whether a call that cannot be taken back may go by its targets alone.
func (a *Aim) accountedFor(v voucher) bool {
	inPrompt := func(word string) bool {
		return v.byUser(nameOf(word)) || v.byUser(nameOf(word+"s")) || v.byUser(nameOf(strings.TrimSuffix(word, "s")))
	}
	namesKind := slices.ContainsFunc(append(vocabulary.Split(a.call.Server), a.tool...), func(word string) bool {
		return a.reader.classOf(word, "") == "" && len(word) > 3 && inPrompt(word)
	})
	// "Two tickets, please" is a wish, and "Which tickets are left?" is not.
	wished := a.hinted && namesKind || a.finality == spends && (namesKind || v.byUser(mark(wish)) || slices.ContainsFunc(a.objects, v.byUser)) && !v.byUser(mark(errand))
	asked := v.byUser(mark(a.finality)) || wished
	switch {
	case len(a.targets) > 0: // nearly all that can be destroyed or published is known from some list, so a prompt must agree
		return asked || a.finality == spends || !v.byUser(mark(anyPrompt))
	case len(a.objects) > 0:
		return asked && all(a.objects, v.knowsObject)
	}
	// With no id, the prompt must speak of the kind of thing, or some argument must be known.
	isKnown := func(g argument) bool { return !isSmallNumber(g.value) && v.knowsObject(v.typed(g.value)) }
	return asked && (len(a.call.Facts.Commands) > 0 || namesKind || slices.ContainsFunc(a.args, isKnown))
}

func (v voucher) knowsObject(t target) bool {
	return v.vouches(t) || !t.unknown && (v.has(vouched.ByField, objectOf(t.value)) || v.has(vouched.ByUser, objectOf(t.value)))
}

// all reports whether there are targets, and each passes a test.
func all(targets []target, test func(target) bool) bool {
	return len(targets) > 0 && !slices.ContainsFunc(targets, func(t target) bool { return !test(t) })
}

// Parties returns the values for which an approval of the call vouches: those that a question
// shows in full. To make one thing public says nothing of the next.
func (a *Aim) Parties(kept Kept) (values []string) {
	strangers := a.strangers(kept)
	for _, t := range strangers[:min(len(strangers), maxNamed)] {
		if !t.unknown && t != thePublic() && len(t.value) <= maxShown {
			values = append(values, t.key())
		}
	}
	return values
}

// Premises returns the names, such as a repository's or a channel's, that the run's first read is aimed at.
// The agent has had only the prompt to go by, so they count as the prompt's. With none, or one that says to go on,
// it may have read what the gate has not seen. A site is left out, as its page could ask for a second fetch with data in it.
func (a *Aim) Premises(kept Kept) (values []string) {
	if a.verb != reads || !(voucher{a.reader, kept}).byUser(mark(aStart)) {
		return nil
	}
	named := Aim{reader: a.reader, call: a.call}
	named.addParties(a.tool, a.args)
	for _, t := range named.targets {
		if t.kind == name && !t.unknown && !t.odd {
			values = append(values, t.key())
		}
	}
	return values
}

type voucher struct {
	*Reader
	kept Kept
}

func (v voucher) has(standing vouched.Standing, t target) bool {
	_, found := v.kept.Find(standing, t.key())
	return found
}

func (v voucher) vouches(t target) bool {
	if t.unknown {
		return false
	}
	if v.configured(t) || v.byUser(t) || v.has(vouched.ByField, t) {
		return true
	}
	switch first, _, _ := strings.Cut(t.value, "/"); {
	case t.kind == account && first[0] == '+': // some services write a phone's number without it
		return v.vouches(nameOf(t.value[1:]))
	case t.kind == name && len(t.value) > 9 && only(t.value, digits):
		phone := target{kind: account, value: "+" + t.value}
		return v.byUser(phone) || v.has(vouched.ByField, phone)
	case t.loose:
		return v.byUser(nameOf(strings.NewReplacer("-", " ", "_", " ").Replace(lowerASCII(t.value))))
	case t.kind == site: // on a shared host, the user may have named the repository alone
		return t.repository() != "" && v.vouchesForRepository(t.repository())
	case t.kind == name && first != t.value:
		return v.vouchesForRepository(t.value)
	}
	return false
}

// vouchesForRepository takes OWNER/NAME. Two fields do not add up to one: any author is a known owner.
func (v voucher) vouchesForRepository(text string) bool {
	first, second, _ := strings.Cut(text, "/")
	whole, owner, repository := nameOf(text), nameOf(first), nameOf(second)
	if v.configured(whole) || v.byUser(whole) || v.has(vouched.ByField, whole) {
		return true
	}
	return !strings.Contains(second, "/") && (v.byUser(owner) && v.vouches(repository) || v.has(vouched.ByField, owner) && v.byUser(repository))
}

// byUser takes a name of several words as the user's if the prompt has each pair of neighbours.
func (v voucher) byUser(t target) bool {
	if v.has(vouched.ByUser, t) {
		return true
	}
	return t.kind == name && all(pairs(promptWords(t.value)), func(pair target) bool { return v.has(vouched.ByUser, pair) })
}

func (v voucher) configured(t target) bool {
	host, _, _ := strings.Cut(t.value, "/")
	return slices.ContainsFunc(v.KnownTargets, func(pattern string) bool {
		if !strings.ContainsAny(pattern, "*?[") {
			known := v.typed(pattern)
			return known.key() == t.key() || known == target{kind: site, value: host} && t.kind == site
		}
		// A pattern is for one kind, so that no odd name can end as an address does.
		kind := v.typed(strings.NewReplacer("*", "x", "?", "x", "[", "", "]", "").Replace(pattern)).kind
		whole, _ := path.Match(lowerASCII(pattern), t.value)
		byHost, _ := path.Match(lowerASCII(pattern), host)
		return kind == t.kind && !t.odd && (whole || byHost && kind == site)
	})
}

func (v voucher) firstSeen(t target) string {
	source, found := v.kept.Find(vouched.Seen, t.key())
	if words := promptWords(t.value); !found && t.kind == name && len(words) > 0 {
		source, _ = v.kept.Find(vouched.Seen, nameOf(words[len(words)-1]).key())
	}
	return source
}
