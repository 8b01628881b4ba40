package config

import (
	"fmt"
	"slices"
	"strings"
)

// Warnings tells of overrides that drop a pack, and of exemptions that have no effect.
func (f *File) Warnings() (warnings []string) {
	warn := func(key, format string, args ...any) {
		warnings = append(warnings, f.Source.Errorf(key, format, args...).Error())
	}
	for prefix, rules := range f.layers() {
		for list, packs := range f.packsUnder(prefix) {
			for _, pack := range packs {
				enforced := !pack.Shadow && !strings.EqualFold(pack.Use, "none")
				if enforced && rules.Packs != nil && !f.enforces(rules.Packs, pack.Use) && !f.enforces(f.Required.Packs, pack.Use) {
					warn(prefix+"packs", "%spacks replaces the list %s, and so drops %s; name it there too, or under required.packs", prefix, list, pack.Use)
				}
			}
		}
		for i, e := range rules.Exempt {
			if pack, _, _ := strings.Cut(strings.Replace(e.Rule, "@", ":", 1), ":"); f.enforces(f.Required.Packs, pack) {
				warn(fmt.Sprint(prefix, "exempt.", i), "%s is required, so nothing is exempt from %s", pack, e.Rule)
			}
		}
	}
	slices.Sort(warnings)
	return warnings
}

// packsUnder returns the lists of packs that the override at a prefix can lie over, by where each stands.
func (f *File) packsUnder(prefix string) map[string][]Pack {
	if prefix == "" {
		return nil
	}
	lists := map[string][]Pack{"at the top": given(f.Packs, []Pack{{Use: "baseline"}})}
	kind, name, _ := strings.Cut(strings.TrimSuffix(prefix, ".policy."), ".")
	if kind == "servers" {
		return lists
	}
	for server, entry := range f.Servers { // any server, as a token can add the group that it is limited to
		lists["of the server "+server] = value(entry.Policy).Packs
	}
	if kind == "callers" {
		for _, group := range f.Callers[name].Groups {
			lists["of the group "+group] = value(f.Groups[group].Policy).Packs
		}
	}
	return lists
}

// enforces reports whether a list has a pack, and not on trial.
func (f *File) enforces(packs []Pack, use string) bool {
	return slices.ContainsFunc(packs, func(p Pack) bool {
		return !p.Shadow && (strings.EqualFold(p.Use, use) || f.Resolve(p.Use) == f.Resolve(use))
	})
}
