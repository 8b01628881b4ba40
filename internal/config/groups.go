package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
)

// A Group is some callers, who are named under callers or by a claim of their tokens.
type Group struct {
	Policy  *Rules                `yaml:"policy"`
	Servers map[string]Credential `yaml:"servers"`
}

// Required are the rules that hold for everyone, whatever an override, an exemption or a flag says.
type Required struct {
	Packs []Pack   `yaml:"packs"`
	Deny  []string `yaml:"deny"`
	Ask   []string `yaml:"ask"`
}

// A Scope picks the rules of a caller, its groups and a server. The zero Scope picks none.
type Scope struct {
	Caller, Server string
	Groups         string // sorted, with a line break after each, so that a Scope can be a map's key
}

func (s Scope) groups() []string {
	return strings.FieldsFunc(s.Groups, func(c rune) bool { return c == '\n' })
}

// GroupsOf returns a caller's groups, sorted: those that the config gives it, and those that its token claims.
func (f *File) GroupsOf(caller string, claimed []string) []string {
	groups := slices.Concat(f.Callers[caller].Groups, claimed)
	slices.Sort(groups)
	return slices.Compact(groups)
}

// Scope returns the least Scope that gives a caller and a server their policy. claimed are the groups of the caller's token.
func (f *File) Scope(caller, server string, claimed ...string) (s Scope) {
	if f.Callers[caller].Policy != nil {
		s.Caller = caller
	}
	if f.Servers[server].Policy != nil || f.Servers[server].Groups != nil {
		s.Server = server
	}
	for _, group := range f.GroupsOf(caller, claimed) {
		if f.Groups[group].Policy != nil || slices.Contains(f.Servers[server].Groups, group) {
			s.Groups += group + "\n"
		}
	}
	return s
}

// Rescope returns the Scope that stands in this config for one of an earlier config.
func (f *File) Rescope(s Scope) Scope { return f.Scope(s.Caller, s.Server, s.groups()...) }

// Scopes returns the zero Scope, and one for each caller, group and server with rules of its own.
func (f *File) Scopes() []Scope {
	scopes := []Scope{{}}
	add := func(s Scope) {
		if !slices.Contains(scopes, s) {
			scopes = append(scopes, s)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(f.Callers)) {
		add(f.Scope(name, ""))
	}
	for _, name := range slices.Sorted(maps.Keys(f.Groups)) {
		add(f.Scope("", "", name))
	}
	for _, name := range slices.Sorted(maps.Keys(f.Servers)) {
		add(f.Scope("", name))
	}
	return scopes
}

// Admits reports whether a member of some groups may use a server.
func (f *File) Admits(server string, groups []string) bool {
	only := f.Servers[server].Groups
	return only == nil || slices.ContainsFunc(groups, func(group string) bool { return slices.Contains(only, group) })
}

func checkGroups(f *File) error {
	lists := map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(f.Groups)) {
		if err := auth.CheckName(name); err != nil {
			return f.Source.Errorf("groups."+name, "groups: %w", err)
		}
	}
	for name, caller := range f.Callers {
		lists["callers."+name+".groups"] = caller.Groups
	}
	for _, name := range slices.Sorted(maps.Keys(f.Servers)) {
		server, key := f.Servers[name], "servers."+name+".groups"
		if lists[key] = server.Groups; len(server.Groups) == 0 && f.Source.Line(key) > 0 {
			return f.Source.Errorf(key, "%s is empty; name the groups that may use the server, or remove it to let everyone", key)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(lists)) {
		if err := f.knowsGroups(key, lists[key]); err != nil {
			return err
		}
	}
	return checkTeamLists(f)
}

// checkTeamLists gives a bad entry of a group's or a required list its line, which a compiled policy no longer knows.
func checkTeamLists(f *File) error {
	owners := map[string]Rules{"required.": {Deny: f.Required.Deny, Ask: f.Required.Ask}}
	for name, group := range f.Groups {
		owners["groups."+name+".policy."] = value(group.Policy)
	}
	for _, prefix := range slices.Sorted(maps.Keys(owners)) {
		r := owners[prefix]
		for _, list := range []struct {
			key     string
			entries []string
			allows  bool
		}{{"allow", r.Allow, true}, {"approval.skip", r.Approval.Skip, true}, {"deny", r.Deny, false}, {"ask", r.Ask, false}} {
			for i, entry := range list.entries {
				if err := enforce.CheckRule(entry, list.allows); err != nil {
					return f.Source.Errorf(fmt.Sprint(prefix, list.key, ".", i), "%s%s: %w", prefix, list.key, err)
				}
			}
		}
	}
	return nil
}

// knowsGroups refuses a list with a group that the config does not define.
func (f *File) knowsGroups(key string, groups []string) error {
	for i, group := range groups {
		if _, known := f.Groups[group]; !known {
			return f.Source.Errorf(fmt.Sprint(key, ".", i), "%s: %s", key, unknown("group", group, slices.Sorted(maps.Keys(f.Groups))))
		}
	}
	return nil
}

func unknown(kind, name string, known []string) string {
	if len(known) == 0 {
		return fmt.Sprintf("there is no %s %q; define it under %[1]ss", kind, name)
	}
	return fmt.Sprintf("there is no %s %q; did you mean %q? Otherwise define it under %[1]ss", kind, name, suggest.Nearest(name, known))
}
