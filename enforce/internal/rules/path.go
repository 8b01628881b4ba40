package rules

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
)

// An anchor is where a path pattern starts.
type anchor int

const (
	atProject anchor = iota
	atHome
	atRoot
	anchors
)

func (a anchor) in(site facts.Site) string { return [anchors]string{site.Project, site.Home, "/"}[a] }

// A pathPattern is the pattern of a Read or an Edit rule.
type pathPattern struct {
	anchor anchor
	fixed  []string // the names before the first that has a wildcard
	rest   string   // the others

	isName  bool // it has no slash, so it is found at any depth
	floats  bool // it has no anchor, so a rule that stops finds it at any depth
	slashed bool // it starts with one slash, so a rule that stops finds it at the root too
}

func parsePath(pattern string) (p pathPattern, err error) {
	switch {
	case strings.HasPrefix(pattern, "//"):
		p.anchor = atRoot
	case pattern == "~" || strings.HasPrefix(pattern, "~/"):
		p.anchor, pattern = atHome, pattern[1:]
	case strings.HasPrefix(pattern, "/"):
		p.slashed = true
	case strings.ContainsAny(pattern[:1], "!~$%\"'") || strings.Index(pattern, `:\`) == 1:
		return p, errors.New("would never match; start a path with ./ for the project, ~/ for home or // for the root, with no !, quotes or variable")
	case pattern != "." && !strings.HasPrefix(pattern, "./") && !strings.HasPrefix(pattern, ".."):
		p.floats, p.isName = true, !strings.Contains(strings.TrimSuffix(pattern, "/"), "/")
	}
	if !doublestar.ValidatePattern(pattern) || strings.HasSuffix(pattern, ":*") {
		return p, errors.New("is not a pattern on paths; write one like src/** or *.env")
	}
	names := slices.DeleteFunc(strings.Split(pattern, "/"), func(name string) bool { return name == "" || name == "." })
	wild := slices.IndexFunc(names, func(name string) bool { return strings.ContainsAny(name, `*?[{\`) })
	if wild < 0 {
		wild = len(names)
	}
	if slices.Contains(names[wild:], "..") || wild > 0 && slices.Contains(strings.Split(strings.TrimLeft(strings.Join(names[:wild], "/"), "./"), "/"), "..") {
		return p, errors.New("has .. within it; write the folder that it leads to")
	}
	p.fixed, p.rest = names[:wild], strings.Join(names[wild:], "/")
	return p, nil
}

// below returns a path from a folder on, which is empty for the folder itself.
func below(file, dir string) (rest string, found bool) {
	rest, found = strings.CutPrefix(file, strings.TrimSuffix(dir, "/"))
	return strings.TrimPrefix(rest, "/"), found && dir != "" && (rest == "" || rest[0] == '/')
}

func (p *pathPattern) start(site facts.Site) string {
	return path.Join(p.anchor.in(site), path.Join(p.fixed...))
}

// whole returns the pattern from its anchor on, for any depth.
func (p *pathPattern) whole() string { return path.Join("**", path.Join(p.fixed...), p.rest) }

// permits reports whether the pattern covers a file, and the target of a link too.
func (p *pathPattern) permits(f facts.File, site facts.Site) bool {
	if _, isAbove := below(site.Project, f.Resolved); f.Edited && isAbove {
		return false // its repository is in it
	}
	if f.Guarded != "" && !slices.Contains(p.fixed, f.Guarded) {
		return false
	}
	start, pattern := p.start(site), p.rest
	if p.isName {
		start, pattern = site.Project, p.whole()
	}
	if p.rest == "" {
		pattern = path.Join(pattern, "**")
	}
	matches := func(file string) bool {
		if p.anchor == atRoot && !strings.HasPrefix(start, "/private/") {
			file = strings.TrimPrefix(file, site.Private)
		}
		rest, found := below(file, start)
		return found && (pattern == "**" || rest != "" && doublestar.MatchUnvalidated(pattern, rest))
	}
	return (!f.Tree || path.Base(pattern) == "**") && matches(f.Named) && matches(f.Resolved)
}

// stops reports whether a file is, or lies in, what the pattern names, in any letter case.
func (p *pathPattern) stops(file string, site facts.Site) bool {
	return p.floats && holds(file, site.Project, p.whole()) || holds(file, p.start(site), p.rest) ||
		p.slashed && len(p.fixed) > 0 && holds(file, "/"+path.Join(p.fixed...), p.rest)
}

func holds(file, start, pattern string) bool {
	rest, found := below(fold(file), fold(start))
	return found && (pattern == "" || pattern == "**" || rest != "" && doublestar.MatchUnvalidated(fold(pattern)+"/**", rest))
}
