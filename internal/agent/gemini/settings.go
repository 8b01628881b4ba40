package gemini

import (
	"os"
	"path/filepath"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// Home is the variable that moves the user's settings.
const Home = "GEMINI_CLI_HOME"

// Files returns the project's settings and the user's.
func Files(project string) (shared, user string) {
	return setup.Under(project, ".gemini", "settings.json"), setup.Under(setup.Home(Home, ""), ".gemini", "settings.json")
}

const systemSettings = "/etc/gemini-cli/settings.json"

func trustedFolders() string {
	return setup.Under(setup.Home(Home, ""), ".gemini", "trustedFolders.json")
}

// Setup describes Gemini CLI's settings.
func (Hook) Setup() setup.Hooks {
	const timeout = setup.Timeout * 1000 // in milliseconds
	return setup.Hooks{
		Events: []setup.Event{
			{Name: "SessionStart"},
			{Name: "BeforeAgent"},
			{Name: "BeforeTool", Gates: true, Timeout: timeout},
			{Name: "AfterTool", Timeout: timeout},
			{Name: "SessionEnd"},
		},
		FailsOpen: true,
		Untagged:  true,
		Variables: setup.Variables{Project: "GEMINI_PROJECT_DIR"},
		Files: func(project string) (local, shared, user string) {
			shared, user = Files(project)
			return shared, shared, user
		},
		Guarded:   func(string) []string { return []string{trustedFolders(), systemSettings} },
		Dormant:   dormant,
		Distrusts: distrusts,
	}
}

func dormant(p setup.Place) (why, fix string) {
	shared, user := Files(p.Project)
	for _, file := range setup.Distinct(user, shared, systemSettings) {
		disabled, _ := p.Setting(file, "hooksConfig", "disabled").([]any)
		if p.Setting(file, "hooksConfig", "enabled") == false || setup.NamesGatekeeper(disabled) {
			return "hooks are switched off", "remove hooksConfig from " + file
		}
	}
	return "", ""
}

// distrusts goes by the entry for the nearest folder. It holds for the user's own hooks too.
func distrusts(p setup.Place) bool {
	if _, user := Files(p.Project); p.Setting(user, "security", "folderTrust", "enabled") == false || os.Getenv("GEMINI_CLI_TRUST_WORKSPACE") == "true" {
		return false
	}
	entries, _ := p.Setting(trustedFolders()).(map[string]any)
	for dir := p.Project; ; dir = filepath.Dir(dir) {
		if level, listed := entries[dir]; listed {
			return level == "DO_NOT_TRUST"
		}
		for other, level := range entries {
			if level == "TRUST_PARENT" && filepath.Dir(other) == dir {
				return false
			}
		}
		if dir == filepath.Dir(dir) {
			return true
		}
	}
}
