// Package rules matches calls against the entries of a policy's lists: names of
// tools, and patterns on their arguments in Claude Code's spelling.
//
// [Parse] an entry, and put entries in a [Set]. A set that stops calls goes by
// their facts, generously ([Set.Stopping]). One that lets calls through goes by
// their account, and must cover every part of it ([Cover]).
package rules

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
)

// ReadOnlyCommands is the entry for commands that are known only to read.
const ReadOnlyCommands = "@read-only-commands"

const maxPattern = 4096 // bytes

type kind int

const (
	byName kind = iota
	byArgument
	byCommand
	byRead
	byEdit
	byHost
	byReading // ReadOnlyCommands
	kinds
)

// A Rule is one entry of a list.
type Rule struct {
	Text string // as it was written
	kind kind

	tool    toolglob.Glob // by name, and by argument
	key     string
	value   glob // of the argument, or the host
	command command
	path    pathPattern
}

// A Use is what a list does with the calls that it matches.
type Use bool

// The uses.
const (
	Allows Use = true
	Stops  Use = false
)

// Parse reads an entry. The error says how to write it instead.
func Parse(text string, use Use) (*Rule, error) {
	r := &Rule{Text: text}
	var err error
	name, pattern, isPattern := toolglob.Split(text)
	switch {
	case strings.EqualFold(text, ReadOnlyCommands) && use == Stops:
		err = errors.New("can only let calls through; name the commands to stop, as in Bash(cat:*)")
	case strings.EqualFold(text, ReadOnlyCommands):
		r.kind = byReading
	case !isPattern && name != text && facts.Kind(name) != "":
		err = errors.New("lacks the ) at its end; in YAML, put the whole entry in quotes")
	case !isPattern:
		r.tool, err = toolglob.Parse(text)
		return r, err
	case len(text) > maxPattern:
		return nil, fmt.Errorf("%.40q... is over the limit of %d bytes for a pattern", text, maxPattern)
	default:
		err = r.parsePattern(name, strings.TrimSpace(pattern), use)
	}
	if err != nil {
		return nil, fmt.Errorf("%q %w", text, err)
	}
	return r, nil
}

func (r *Rule) parsePattern(name, pattern string, use Use) (err error) {
	key, _, hasKey := strings.Cut(pattern, ":")
	for _, known := range []string{"Bash", "Read", "Edit", "WebFetch"} {
		if name != known && strings.EqualFold(strings.TrimSpace(name), known) {
			return fmt.Errorf("would never match; write %s(%s)", known, pattern)
		}
	}
	switch known := facts.Kind(name); {
	case pattern == "":
		return fmt.Errorf("has an empty pattern; write %s alone for the whole tool", name)
	case strings.ContainsFunc(pattern, unicode.IsControl) || strings.ContainsRune(pattern, unicode.ReplacementChar):
		return errors.New("holds a line break or another control character; give each pattern its own entry")
	case pattern == "*" && known != "Read" && known != "Edit":
		r.tool, err = toolglob.Parse(name)
		r.tool.Text = r.Text
		return err
	case known != "" && hasKey && slices.Contains([]string{"command", "file_path", "url"}, key) && pattern != "command:*":
		return fmt.Errorf("names the tool's main argument; write it as in %s", example(known))
	case name == "Bash" && hasKey && slices.Contains([]string{"run_in_background", "dangerouslyDisableSandbox"}, key):
		if use == Allows {
			return errors.New("would allow any command; it can only stand under deny or ask")
		}
	case name == "Bash":
		r.kind = byCommand
		r.command, err = parseCommand(pattern)
		return err
	case name == "Read" || name == "Edit":
		r.kind = map[string]kind{"Read": byRead, "Edit": byEdit}[name]
		r.path, err = parsePath(pattern)
		return err
	case name == "WebFetch":
		return r.parseHost(pattern)
	case known != "":
		return fmt.Errorf("would never match; write %s(%s), which holds for %s too", known, pattern, name)
	}
	return r.parseArgument(name, pattern)
}

func example(kind string) string {
	switch kind {
	case "Bash":
		return "Bash(npm test:*)"
	case "WebFetch":
		return "WebFetch(domain:example.com)"
	}
	return kind + "(src/**)"
}

func (r *Rule) parseArgument(name, pattern string) (err error) {
	key, value, found := strings.Cut(pattern, ":")
	key, value = strings.TrimSpace(key), strings.TrimSpace(value)
	if !found || key == "" || value == "" || strings.ContainsAny(key, " *") {
		return fmt.Errorf("does not say which argument to match; write %s(KEY:GLOB)", name)
	}
	if r.tool, err = toolglob.Parse(name); err != nil || strings.TrimSpace(name) != name {
		return errors.New("does not start with TOOL or SERVER/TOOL; write it as in github/create_issue(repo:acme/*)")
	}
	r.kind, r.key, r.value = byArgument, key, parseGlob(value)
	return nil
}

func (r *Rule) parseHost(pattern string) error {
	host, found := strings.CutPrefix(strings.ToLower(pattern), "domain:")
	host = strings.TrimSuffix(strings.TrimSpace(host), ".")
	if strings.Count(host, ":") > 1 {
		host = strings.Trim(host, "[]")
	}
	if !found || host == "" || strings.Count(host, ":") == 1 || strings.Trim(host, "abcdefghijklmnopqrstuvwxyz0123456789-_.*:") != "" || host[0] == '.' {
		return errors.New("would never match; give a host alone and in ASCII, as in WebFetch(domain:example.com) or WebFetch(domain:*.example.com)")
	}
	r.kind, r.value = byHost, parseGlob(host)
	return nil
}

// Whole reports whether the rule takes in all the calls of a tool.
func (r *Rule) Whole() bool { return r.kind == byName }
