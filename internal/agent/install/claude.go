package install

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// rootSettings returns the local settings that Claude Code reads besides those of
// the folder that it starts in: the main checkout's. It returns "" if there are no others.
func rootSettings(project string) string {
	home, _ := os.UserHomeDir() // without one, no root is it
	root := checkoutOf(project).main
	if resolved, _ := filepath.EvalSymlinks(project); root == "" || root == resolved || root == home || runtime.GOOS == "windows" {
		return ""
	}
	local, _, _ := HookFiles(root)
	return local
}

// ownSettings lists the settings of Claude Code that a user can write. A later one wins.
func ownSettings(project string) []string {
	local, shared, user := HookFiles(project)
	return distinct(user, shared, local, rootSettings(project))
}

// managedSettings lists an organization's settings for Claude Code, as far as they are files. A later one wins.
func managedSettings() (names []string) {
	system := "/etc/claude-code"
	switch runtime.GOOS {
	case "darwin":
		system = "/Library/Application Support/ClaudeCode"
	case "windows":
		system = `C:\Program Files\ClaudeCode`
	}
	for _, dir := range distinct(system, under(os.Getenv("CLAUDE_CODE_MANAGED_SETTINGS_PATH"))) {
		names = append(names, filepath.Join(dir, "managed-settings.json"))
		parts, _ := os.ReadDir(filepath.Join(dir, "managed-settings.d")) // usually there are none
		for _, part := range parts {
			if name := part.Name(); strings.HasSuffix(name, ".json") && name[0] != '.' {
				names = append(names, filepath.Join(dir, "managed-settings.d", name))
			}
		}
	}
	_, _, user := HookFiles("")
	return distinct(append(names, under(filepath.Dir(user), "remote-settings.json"))...) // the client's copy of those from its console
}

// settingsFiles are settings of Claude Code that exist, in the order in which they win.
type settingsFiles []*File

// openSettings returns the files that can be read, and the faults of the others.
func openSettings(names []string) (files settingsFiles, faults []error) {
	for _, name := range names {
		if f, err := Open(name); err != nil {
			faults = append(faults, err)
		} else if f.Exists {
			files = append(files, f)
		}
	}
	return files, faults
}

// switchedOn returns the file by which a setting is true, or "".
func (files settingsFiles) switchedOn(key string) (name string) {
	for _, f := range files {
		if on, given := f.doc.get(path{key}).(bool); on {
			name = f.Path
		} else if given {
			name = ""
		}
	}
	return name
}

func (files settingsFiles) hooks() (hooks []Hook) {
	for _, f := range files {
		hooks = append(hooks, f.Hooks()...)
	}
	return hooks
}

// hooksBarred returns the managed setting that keeps a user's own hooks from running, and its file.
func hooksBarred(managed settingsFiles) (key, name string) {
	for _, key := range []string{"disableAllHooks", "allowManagedHooksOnly"} {
		if name := managed.switchedOn(key); name != "" {
			return key, name
		}
	}
	return "", ""
}

// weakens returns which guard of Claude Code's a server in a file would lose behind Gatekeeper, or nil.
// It errs towards a loss: which variables and patterns count is the client's to say, and changes.
func weakens(project, file string, s Server) error {
	if filepath.Base(file) != ".mcp.json" {
		return nil
	}
	sent := []string{s.URL}
	for _, value := range as[map[string]any](s.members["headers"]) {
		sent = append(sent, as[string](value))
	}
	if s.URL != "" && strings.Contains(strings.Join(sent, " "), "${") {
		return errors.New("its URL or headers hold a variable, and Claude Code keeps its own credentials out of those only for a server on HTTP")
	}
	files, faults := openSettings(append(ownSettings(project), managedSettings()...))
	if len(faults) > 0 {
		return fmt.Errorf("Claude Code's lists of servers cannot be read (%w)", faults[0]) //nolint:staticcheck // a name
	}
	known := "serverCommand"
	if s.URL != "" {
		known = "serverUrl"
	}
	for _, f := range files {
		// A server on HTTP that becomes a command is held against other entries of the allow list.
		for _, list := range [][2]string{{"deniedMcpServers", known}, {"allowedMcpServers", known}, {"allowedMcpServers", "serverCommand"}} {
			if slices.ContainsFunc(as[[]any](f.doc.get(path{list[0]})), func(entry any) bool { return as[map[string]any](entry)[list[1]] != nil }) {
				return fmt.Errorf("%s in %s goes by %s, which wrapping changes", list[0], f.Path, list[1])
			}
		}
	}
	return nil
}
