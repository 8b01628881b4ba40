package rules

import (
	"encoding/json"
	"iter"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
)

// A Call is what rules see of one.
type Call struct {
	Server, Tool string
	Args         json.RawMessage
	OnlyReads    bool // its tool says so
	Facts        facts.Facts
	// These look at the disk, so they are called only where a pattern needs them.
	Account func() facts.Account
	Site    func() facts.Site
}

// A Set is a list of rules. Each is filed under its rarest token, a run of letters and
// digits that whatever it matches must have, so that a long list costs no more than a short one.
type Set struct {
	all     [kinds][]*Rule
	filed   [kinds]map[string][]*Rule // under "" if it has no token
	folders [anchors]folder           // the path rules again, by the folders that they name
}

// NewSet files some rules.
func NewSet(rules []*Rule) *Set {
	s, counts, tokens := new(Set), map[string]int{}, make([][]string, len(rules))
	for i, r := range rules {
		tokens[i] = r.tokens()
		for _, token := range tokens[i] {
			counts[token]++
		}
	}
	for i, r := range rules {
		rarest := ""
		for _, token := range tokens[i] {
			if rarest == "" || counts[token] <= counts[rarest] {
				rarest = token
			}
		}
		if s.filed[r.kind] == nil {
			s.filed[r.kind] = map[string][]*Rule{}
		}
		s.all[r.kind], s.filed[r.kind][rarest] = append(s.all[r.kind], r), append(s.filed[r.kind][rarest], r)
		if r.kind == byRead || r.kind == byEdit {
			s.folders[r.path.anchor].add(r)
		}
	}
	return s
}

func (r *Rule) tokens() (tokens []string) {
	var texts []string
	switch r.kind {
	case byName, byArgument:
		if !strings.HasPrefix(r.tool.Tool, "@") {
			texts = []string{wildcardsOf(r.tool.Tool)}
		}
		if !strings.HasPrefix(r.Text, "mcp__") { // which may be the whole name of a tool
			texts = append(texts, wildcardsOf(r.tool.Server))
		}
		texts = append(texts, string(r.value))
	case byCommand:
		for _, word := range slices.Concat([]glob{r.command.program}, r.command.operands) {
			texts = append(texts, string(word))
		}
	case byRead, byEdit:
		texts = []string{strings.Join(r.path.fixed, "/"), wildcardsOf(r.path.rest)}
	case byHost:
		texts = []string{string(r.value)}
	}
	for _, text := range texts {
		for token := range tokensOf(fold(text)) {
			if !strings.Contains(token, wildcard) {
				tokens = append(tokens, token)
			}
		}
	}
	return tokens
}

// wildcardsOf marks the wildcards of a glob on names or paths. One with choices has no text that is sure to be there.
func wildcardsOf(pattern string) string {
	if strings.ContainsAny(pattern, `[{\`) {
		return ""
	}
	return strings.ReplaceAll(strings.ReplaceAll(pattern, "*", wildcard), "?", wildcard)
}

func tokensOf(folded string) iter.Seq[string] {
	return strings.FieldsFuncSeq(folded, func(c rune) bool {
		return (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != rune(wildcard[0])
	})
}

// find returns a rule of a kind that passes a test, or nil. texts are all in which its token could be.
func (s *Set) find(k kind, texts []string, test func(*Rule) bool) *Rule {
	filed := s.filed[k]
	if r := first(filed[""], test); r != nil || len(filed[""]) == len(s.all[k]) {
		return r
	}
	var tried []string
	for _, text := range texts {
		for token := range tokensOf(fold(strings.ReplaceAll(text, wildcard, " "))) {
			if filed[token] == nil || slices.Contains(tried, token) {
				continue
			}
			if r := first(filed[token], test); r != nil {
				return r
			}
			tried = append(tried, token)
		}
	}
	return nil
}

func first(rules []*Rule, test func(*Rule) bool) *Rule {
	if i := slices.IndexFunc(rules, test); i >= 0 {
		return rules[i]
	}
	return nil
}

// Names returns the globs of the entries that name whole tools.
func (s *Set) Names() (list toolglob.List) {
	for _, r := range s.all[byName] {
		list = append(list, r.tool)
	}
	return list
}

// UsesReadOnly reports whether any rule depends on what a tool says of itself.
func (s *Set) UsesReadOnly() bool {
	return slices.ContainsFunc(slices.Concat(s.all[byName], s.all[byArgument]), func(r *Rule) bool { return toolglob.List{r.tool}.UsesReadOnly() })
}

// Empty reports whether the set has no rule.
func (s *Set) Empty() bool { return len(s.all[byName]) == 0 && !s.HasPatterns() }

// HasPatterns reports whether any rule looks at arguments.
func (s *Set) HasPatterns() bool {
	return slices.ContainsFunc(s.all[byName+1:], func(rules []*Rule) bool { return len(rules) > 0 })
}

// MayPermit reports whether some arguments could make a pattern let a tool's call through.
func (s *Set) MayPermit(c *Call) bool {
	return first(s.all[byArgument], func(r *Rule) bool { return r.tool.Permits(c.Server, c.Tool, c.OnlyReads) }) != nil
}
