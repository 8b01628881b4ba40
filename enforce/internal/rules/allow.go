package rules

import (
	"cmp"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
)

// Covered is a part of a call, with the rules that let it through.
type Covered struct {
	facts.Part
	OK bool
	By []*Rule // none if the part needs none
}

// A Coverage is every part of a call.
type Coverage []Covered

// Gap returns the first part that no rule covers, or nil if the call may go through.
func (c Coverage) Gap() *Covered {
	if i := slices.IndexFunc(c, func(part Covered) bool { return !part.OK }); i >= 0 {
		return &c[i]
	}
	if !slices.ContainsFunc(c, func(part Covered) bool { return len(part.By) > 0 }) {
		return &c[0]
	}
	return nil
}

// Permitting returns a rule that lets the whole call through, by its tool or by an argument, or nil.
func (s *Set) Permitting(c *Call) *Rule {
	names := []string{c.Server, c.Tool}
	named := func(r *Rule) bool { return r.tool.Permits(c.Server, c.Tool, c.OnlyReads) }
	if r := s.find(byName, names, named); r != nil || len(s.all[byArgument]) == 0 {
		return r
	}
	args := argumentsOf(c.Args)
	return s.find(byArgument, append(names, args.texts()...), func(r *Rule) bool {
		return named(r) && args.permittedBy(r, len(c.Facts.Commands) > 0)
	})
}

// Cover says which rules of some sets cover each part of a call. It has at least one part.
func Cover(c *Call, sets ...*Set) (coverage Coverage) {
	for _, s := range sets {
		if r := s.Permitting(c); r != nil {
			return Coverage{{Part: facts.Part{Text: "the whole call"}, OK: true, By: []*Rule{r}}}
		}
	}
	for _, part := range c.Account() {
		by := coverer{sets, c.Site(), c.Tool}.part(part)
		coverage = append(coverage, Covered{Part: part, OK: part.Free || by != nil, By: by})
	}
	return coverage
}

type coverer struct {
	sets []*Set
	site facts.Site
	tool string
}

func (c coverer) find(k kind, texts []string, test func(*Rule) bool) []*Rule {
	for _, s := range c.sets {
		if r := s.find(k, texts, test); r != nil {
			return []*Rule{r}
		}
	}
	return nil
}

func (c coverer) reading() []*Rule {
	if c.tool != "Bash" {
		return nil
	}
	return c.find(byReading, nil, func(*Rule) bool { return true })
}

// part returns the rules that together cover a part, or nil.
func (c coverer) part(p facts.Part) (by []*Rule) {
	switch p.Effect {
	case facts.Unknown:
		return nil
	case facts.Fetches:
		return c.find(byHost, []string{p.Host}, func(r *Rule) bool { return r.value.matchesHost(p.Host) })
	case facts.Reads:
		if by = c.reading(); by == nil && p.Forms == nil {
			by = c.files(p.Files)
		}
	case facts.Edits:
		by = c.files(p.Files)
	}
	for _, form := range p.Forms {
		if by == nil {
			by = c.find(byCommand, form.Words, func(r *Rule) bool { return r.command.permits(form, nil, c.site.Home) })
		}
	}
	if by != nil || p.Inner == nil {
		return by
	}
	// A rule for a wrapper needs another for what it wraps.
	inner := c.part(*p.Inner)
	if inner == nil {
		return nil
	}
	form := p.Forms[0]
	if by = c.find(byCommand, form.Words, func(r *Rule) bool { return r.command.permits(form, form.Spelt, c.site.Home) }); by == nil {
		return nil
	}
	return append(by, inner...)
}

func (c coverer) files(files []facts.File) (by []*Rule) {
	for _, f := range files {
		texts := []string{f.Resolved}
		permits := func(r *Rule) bool { return r.path.permits(f, c.site) }
		var found []*Rule
		if !f.Edited {
			found = slices.Concat(c.reading(), c.find(byRead, texts, permits))
		}
		if found = append(found, c.find(byEdit, texts, permits)...); len(found) == 0 {
			return nil
		}
		if !slices.Contains(by, found[0]) {
			by = append(by, found[0])
		}
	}
	return by
}

// Reason says why no rule covers a part, if there is more to say than that none matches.
func (c Covered) Reason() string {
	for _, f := range c.Files {
		if f.Guarded != "" {
			return "a rule must name " + f.Guarded + ", from which other programs take commands"
		}
	}
	if n := len(c.Forms); n > 0 && len(c.Forms[0].Spelt) > 0 {
		return "it can run or write something else, so a rule must spell that out"
	}
	return cmp.Or(c.Why, "no rule matches")
}
