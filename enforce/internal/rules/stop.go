package rules

import (
	"cmp"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Stopping returns a rule that holds a call back, or nil, and the part of the call that a pattern matched.
func (s *Set) Stopping(c *Call) (r *Rule, part string) {
	names := []string{c.Server, c.Tool}
	named := func(r *Rule) bool { return r.tool.Covers(c.Server, c.Tool, c.OnlyReads) }
	if r = s.find(byName, names, named); r != nil || !s.HasPatterns() {
		return r, ""
	}
	if len(s.all[byArgument]) > 0 {
		args := argumentsOf(c.Args)
		if r = s.find(byArgument, append(names, args.texts()...), func(r *Rule) bool { return named(r) && args.stoppedBy(r) }); r != nil {
			return r, "its argument " + r.key
		}
	}
	for _, run := range c.Facts.Commands {
		if r = s.stoppingCommand(run, c); r != nil {
			return r, "its " + run.Program + " command"
		}
	}
	for _, h := range c.Facts.Hosts {
		if r = s.find(byHost, []string{h.Name}, func(r *Rule) bool { return r.value.matchesHost(h.Name) }); r != nil {
			return r, "a host that it names"
		}
	}
	if len(s.all[byRead])+len(s.all[byEdit]) == 0 {
		return nil, ""
	}
	return s.stoppingPath(c)
}

func (s *Set) stoppingCommand(run rego.Command, c *Call) *Rule {
	stops := func(r *Rule) bool { return r.command.stops(run, c.Site().Home) }
	words := append([]string{run.Program}, run.Args...)
	if slices.ContainsFunc(words, func(word string) bool { return strings.ContainsAny(word, unknown+"*?[") }) {
		return first(s.all[byCommand], stops) // what is unknown may be any token
	}
	return s.find(byCommand, words, stops)
}

func (s *Set) stoppingPath(c *Call) (r *Rule, part string) {
	paths := c.Facts.Paths
	if len(paths) == 0 && c.Server == "" && c.Tool == "Grep" {
		paths = []rego.Path{{Typed: ".", Resolved: c.Site().Dir, Access: "read", Recursive: true}}
	}
	if len(paths) == 0 {
		return nil, ""
	}
	site := c.Site()
	marks, findsHidden := s.landmarks(site, site.Remote), slices.ContainsFunc(c.Facts.Commands, searchesHidden)
	for _, p := range paths {
		// A link is stopped by its own name too.
		typed := path.Join(site.Dir, p.Typed)
		if path.IsAbs(p.Typed) {
			typed = path.Clean(p.Typed)
		}
		if base := path.Base(p.Resolved); base == path.Base(typed) && !site.Remote && !isLinked(typed, p.Resolved) {
			typed = p.Resolved // the call has changed folder, so this is no name of the file
		}
		stops := func(r *Rule) bool {
			return r.minds(p) && (r.path.stops(p.Resolved, site) || typed != p.Resolved && r.path.stops(typed, site))
		}
		texts := []string{p.Resolved, typed}
		if r = cmp.Or(s.find(byRead, texts, stops), s.find(byEdit, texts, stops)); r != nil {
			return r, "a file that it names"
		}
		for _, m := range marks {
			if r = first(m.rules, func(r *Rule) bool { return m.linked && r.minds(p) && holds(p.Resolved, m.at, r.path.rest) }); r != nil {
				return r, "a file that it names"
			}
			if r = first(m.rules, func(r *Rule) bool { return r.minds(p) && m.sweptBy(p, findsHidden) }); r != nil {
				return r, "what lies in a folder that it takes whole; name a narrower one"
			}
		}
		if r = s.stoppingArrival(p, site); r != nil {
			return r, "what may lie in a folder that it puts in place"
		}
	}
	return nil, ""
}

func (s *Set) landmarks(site facts.Site, evenAbsent bool) (marks []landmark) {
	for a := range anchors {
		marks = append(marks, s.folders[a].landmarks(a.in(site), evenAbsent, false)...)
	}
	return marks
}

// stoppingArrival returns a rule for what is below the target of a move, a copy or a link, which need not exist yet.
func (s *Set) stoppingArrival(p rego.Path, site facts.Site) *Rule {
	if p.Access != "write" || !among(p.Program, "mv cp ln") {
		return nil
	}
	for _, m := range s.landmarks(site, true) {
		if rest, isAbove := below(m.at, p.Resolved); isAbove && rest != "" {
			return m.rules[0]
		}
	}
	return nil
}

func isLinked(typed, resolved string) bool {
	if typed == resolved {
		return false
	}
	target, err := filepath.EvalSymlinks(typed)
	return err == nil && filepath.ToSlash(target) == resolved
}

// minds reports whether a path rule stops what is done to a path. What may not be read may not be changed either.
func (r *Rule) minds(p rego.Path) bool {
	// Of a program that is not known, as of pytest with a folder, a change is the less likely.
	return r.kind == byRead || !slices.Contains([]string{"read", "list", "use"}, p.Access) && (p.Access != "unknown" || p.Program == "")
}

// sweptBy reports whether a use of a folder takes in the landmark. A search tool passes over what is
// hidden or ignored, so one such file, like .env, does not stand in the way of every search.
func (m landmark) sweptBy(p rego.Path, findsHidden bool) bool {
	if p.Access == "list" {
		return false
	}
	if known, _, varies := strings.Cut(p.Resolved, unknown); varies && known != "" { // as with what find gives to a command
		pattern := strings.NewReplacer(unknown+"/", wildcard, unknown, wildcard, "*", wildcard, "?", wildcard).Replace(p.Resolved)
		return glob(pattern).matches(m.at) || !m.isFile && strings.HasPrefix(m.at+"/", known)
	}
	_, isAbove := below(m.at, p.Resolved)
	isSearch := p.Access == "read" && (p.Program == "" || p.Program == "rg")
	isPassedOver := isSearch && !findsHidden && m.isFile && strings.HasPrefix(path.Base(m.at), ".")
	return isAbove && p.Recursive && !isPassedOver
}

func searchesHidden(run rego.Command) bool {
	flags := []glob{"-u", "-.", "--hidden", "--unrestricted"}
	return run.Program == "rg" && slices.ContainsFunc(flags, func(flag glob) bool { return hasFlag(run.Args, flag) })
}
