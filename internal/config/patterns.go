package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
)

// checkPattern is for TOOL(PATTERN). Package enforce checks the pattern itself.
func checkPattern(text, tool string, quoted bool) error {
	switch {
	case strings.ContainsAny(tool, " ,;|") && (!quoted || severalTools(words(tool))), strings.Contains(text, "), ") && holds(text, ","):
		return errSeveral
	case strings.Contains(text, ") ") && slices.ContainsFunc(words(text)[1:], func(word string) bool { return strings.Contains(word, "(") }):
		return errSeveral
	case strings.ContainsFunc(text, invisible):
		return errors.New("holds an invisible character; type it again")
	case strings.IndexAny(text, "-–—•\"'`“‘") == 0:
		return errors.New("starts with a dash or a quote, which would be part of the name; remove it")
	}
	return nil
}

// patternsReach reports whether an allow list has patterns for a tool that the mode denies by default.
// It does not count them if a glob on names would then allow the tool whole.
func patternsReach(allow []string, tool string) (reach bool) {
	for _, entry := range allow {
		name, _, isPattern := toolglob.Split(entry)
		if !isPattern && toolglob.Match(entry, tool) {
			return false
		}
		reach = reach || isPattern && (name == tool || name == "Edit") || tool == "Bash" && strings.EqualFold(entry, "@read-only-commands")
	}
	return reach
}

// Misses returns a warning for each entry that looks meant for a built-in tool, and does not match it.
// They still load, as a server or a tool may have such a name.
func Misses(p enforce.Policy) (warnings []string) {
	stock := enforce.Stock(enforce.Restricted)
	builtIn := slices.Concat(stock.Allow, stock.Deny)
	for _, list := range [][]string{p.Deny, p.Ask, p.Allow, p.Approval.Skip} {
		for _, entry := range list {
			if strings.Contains(entry, "(") || !strings.ContainsAny(entry, "/:") {
				continue
			}
			server, tool, _ := strings.Cut(entry, "/")
			for _, name := range builtIn {
				isAgent := slices.Contains([]string{"*", "**", "claude", "claude-code", "builtin", "hook"}, strings.ToLower(server))
				misses := strings.EqualFold(entry, name+":*") || server == name && strings.Trim(tool, "*") == "" || isAgent && strings.EqualFold(tool, name)
				if misses && !slices.Contains(list, name) {
					warnings = append(warnings, fmt.Sprintf("%q does not match the built-in tool %s; write %s alone for that", entry, name, name))
				}
			}
		}
	}
	return warnings
}
