package claude

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

const (
	// Home is the variable that moves the user's settings.
	Home            = "CLAUDE_CONFIG_DIR"
	projectVariable = "CLAUDE_PROJECT_DIR"
)

// Setup describes Claude Code's settings.
func (Hook) Setup() setup.Hooks {
	return setup.Hooks{
		Events: []setup.Event{
			{Name: sessionStart},
			{Name: promptSubmit},
			{Name: preTool, Gates: true, Timeout: setup.Timeout, OnFailure: "block"},
			{Name: postTool},
			{Name: postFailure},
			{Name: stop},
			{Name: sessionEnd, Timeout: 60}, // the default of 1.5 s is too short to seal a long run
		},
		Variables:   setup.Variables{Session: "CLAUDE_CODE_SESSION_ID", Project: projectVariable, PID: "CLAUDE_PID"},
		TakesArgs:   true,
		Files:       hookFiles,
		Inherited:   inherited,
		Managed:     managed,
		Off:         "disableAllHooks",
		ManagedOnly: "allowManagedHooksOnly",
		Servers:     servers,
		Weakens:     weakens,
	}
}

// configDir returns the folder of the user's own settings, or "" if there is none.
func configDir() string {
	home, _ := os.UserHomeDir() // without one there is no such folder
	return cmp.Or(os.Getenv(Home), setup.Under(home, ".claude"))
}

func hookFiles(project string) (local, shared, user string) {
	return setup.Under(project, ".claude", "settings.local.json"), setup.Under(project, ".claude", "settings.json"), setup.Under(configDir(), "settings.json")
}

func inherited(project, checkout string) string {
	home, _ := os.UserHomeDir()                   // without one, no checkout is it
	resolved, _ := filepath.EvalSymlinks(project) // nor is a folder that is gone
	if checkout == "" || checkout == resolved || checkout == home || runtime.GOOS == "windows" {
		return ""
	}
	local, _, _ := hookFiles(checkout)
	return local
}

// managed lists an organization's settings, as far as they are files.
func managed() (names []string) {
	system := "/etc/claude-code"
	switch runtime.GOOS {
	case "darwin":
		system = "/Library/Application Support/ClaudeCode"
	case "windows":
		system = `C:\Program Files\ClaudeCode`
	}
	for _, dir := range setup.Distinct(system, setup.Under(os.Getenv("CLAUDE_CODE_MANAGED_SETTINGS_PATH"))) {
		names = append(names, filepath.Join(dir, "managed-settings.json"))
		parts, _ := os.ReadDir(filepath.Join(dir, "managed-settings.d")) // usually there are none
		for _, part := range parts {
			if name := part.Name(); strings.HasSuffix(name, ".json") && name[0] != '.' {
				names = append(names, filepath.Join(dir, "managed-settings.d", name))
			}
		}
	}
	return setup.Distinct(append(names, setup.Under(configDir(), "remote-settings.json"))...) // the client's copy of those from its console
}

// weakens errs towards a loss: which variables and patterns count is the client's to say, and changes.
func weakens(file string, s setup.Server, settings func() ([]setup.File, error)) error {
	if filepath.Base(file) != ProjectServers {
		return nil
	}
	sent := s.URL
	for _, value := range s.Headers {
		header, _ := value.(string) // nothing else is filled in
		sent += " " + header
	}
	if s.URL != "" && strings.Contains(sent, "${") {
		return errors.New("its URL or headers hold a variable, and Claude Code keeps its own credentials out of those only for a server on HTTP")
	}
	files, err := settings()
	if err != nil {
		return fmt.Errorf("Claude Code's lists of servers cannot be read (%w)", err) //nolint:staticcheck // a name
	}
	known := "serverCommand"
	if s.URL != "" {
		known = "serverUrl"
	}
	for _, f := range files {
		// A server on HTTP that becomes a command is held against other entries of the allow list.
		for _, list := range [][2]string{{"deniedMcpServers", known}, {"allowedMcpServers", known}, {"allowedMcpServers", "serverCommand"}} {
			if anyHas(f.Members[list[0]], list[1]) {
				return fmt.Errorf("%s in %s goes by %s, which wrapping changes", list[0], f.Path, list[1])
			}
		}
	}
	return nil
}

// anyHas reports whether a list has an object with a member.
func anyHas(list any, name string) bool {
	entries, _ := list.([]any)
	return slices.ContainsFunc(entries, func(entry any) bool {
		members, _ := entry.(object)
		return members[name] != nil
	})
}
