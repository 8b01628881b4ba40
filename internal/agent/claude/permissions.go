package claude

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/permissions"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/config"
)

type permissionSettings struct {
	Allow, Ask, Deny      []string
	DefaultMode           string
	AdditionalDirectories []string
}

// Permissions reads the permissions of Claude Code's managed, user and project settings.
func (Hook) Permissions(project string) (*permissions.Imported, error) {
	local, shared, user := hookFiles(project)
	// What Claude Code does without any rule.
	p := &permissions.Imported{Allow: []string{"@read-only-commands", "Read(./**)", "Agent"}}
	mode := ""
	for _, file := range slices.Concat([]string{user, shared, local}, managed()) { // the last to name a mode wins
		if file == "" || slices.Contains(p.Files, file) {
			continue
		}
		s, err := readPermissions(file)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		p.Files = append(p.Files, file)
		anchor := "." // what a path with one slash before it starts from
		if file != shared && file != local || file == user {
			anchor = "/" + filepath.ToSlash(filepath.Dir(file))
		}
		p.Allow = append(p.Allow, carry(p, file, "allow", anchor, s.Allow)...)
		p.Ask = append(p.Ask, carry(p, file, "ask", anchor, s.Ask)...)
		p.Deny = append(p.Deny, carry(p, file, "deny", anchor, s.Deny)...)
		for _, dir := range s.AdditionalDirectories {
			p.Left = append(p.Left, fmt.Sprintf("%s: additionalDirectories %q; give it Read and Edit rules", file, dir))
		}
		if s.DefaultMode != "" {
			mode = s.DefaultMode
		}
	}
	switch {
	case p.Files == nil:
		return nil, fmt.Errorf("there are no settings of Claude Code in %s or %s; run this in the project's folder", filepath.Dir(user), filepath.Dir(shared))
	case mode == "acceptEdits":
		p.Allow = append(p.Allow, "Edit(./**)")
	case mode != "" && mode != "default":
		p.Left = append(p.Left, fmt.Sprintf("defaultMode %q; the config asks about whatever no rule covers", mode))
	}
	return p, nil
}

func readPermissions(file string) (permissionSettings, error) {
	var settings struct{ Permissions permissionSettings }
	text, err := textfile.Read(file)
	if err != nil || len(bytes.TrimSpace(text)) == 0 {
		return settings.Permissions, err
	}
	if err := json.Unmarshal(text, &settings); err != nil {
		return settings.Permissions, fmt.Errorf("%s is not JSON with lists of text under \"permissions\"; correct it and import again: %w", file, err)
	}
	return settings.Permissions, nil
}

// carry returns a list's entries as a config spells them, and notes those that it cannot.
func carry(p *permissions.Imported, file, list, anchor string, entries []string) (carried []string) {
	for _, entry := range entries {
		respelt, err := respell(strings.TrimSpace(entry), anchor)
		for _, rule := range respelt {
			if err == nil {
				err = enforce.CheckRule(rule, list == "allow")
			}
			if err == nil {
				err = config.CheckTool(rule)
			}
		}
		if err != nil {
			p.Left = append(p.Left, fmt.Sprintf("%s: %s: %v", file, list, err))
		} else {
			carried = append(carried, respelt...)
		}
	}
	return carried
}

func respell(entry, anchor string) ([]string, error) {
	tool, pattern, found := toolglob.Split(entry)
	switch {
	case entry == "Edit":
		return []string{"Edit", "Write", "MultiEdit", "NotebookEdit"}, nil
	case entry == "Read":
		return []string{"Read", "Glob", "Grep"}, nil
	case !found || pattern == "*":
	case (tool == "Read" || tool == "Edit") && strings.HasPrefix(pattern, "/") && !strings.HasPrefix(pattern, "//"):
		entry = tool + "(" + anchor + pattern + ")"
	case (tool == "Agent" || tool == "Task") && !strings.Contains(pattern, ":"):
		entry = "Agent(subagent_type:" + pattern + ")"
	case tool == "Skill":
		entry = "Skill(skill:" + strings.TrimSuffix(strings.TrimSuffix(pattern, ":*"), " *") + ")"
	case tool == "PowerShell" || tool == "Cd":
		return nil, fmt.Errorf("%q has no counterpart, as patterns on commands are for Bash", entry)
	}
	return []string{entry}, nil
}
