package config

import (
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/auth"
)

// Strangers returns a warning for a caller, and for each named group, that the config lacks. claimed are the groups
// of the caller's latest token. Neither is an error, as a token can bring any name.
func (f *File) Strangers(caller string, claimed, named []string) (warnings []string) {
	_, known := f.Callers[caller]
	switch {
	case known || caller == "" || len(claimed) > 0:
	case strings.HasPrefix(caller, auth.IssuedPrefix):
		warnings = append(warnings, caller+" has no rules of its own, and no token of that name has claimed a group here; add any with --group")
	default:
		warnings = append(warnings, unknown("caller", caller, slices.Sorted(maps.Keys(f.Callers))))
	}
	for _, group := range named {
		if _, known := f.Groups[group]; !known {
			warnings = append(warnings, unknown("group", group, slices.Sorted(maps.Keys(f.Groups))))
		}
	}
	return warnings
}
