package copilot

import (
	"path/filepath"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// Home is the variable that moves the user's settings.
const Home = "COPILOT_HOME"

// Setup describes the settings of Copilot CLI, whose hook files VS Code reads too.
func (Hook) Setup() setup.Hooks {
	home := setup.Home(Home, ".copilot")
	return setup.Hooks{
		Events: []setup.Event{
			{Name: "sessionStart"},
			{Name: "userPromptSubmitted"},
			{Name: "preToolUse", Gates: true, Timeout: setup.Timeout},
			{Name: "postToolUse", Timeout: setup.Timeout},
			{Name: "postToolUseFailure"},
			{Name: "sessionEnd"},
		},
		Layout:    setup.ByShell,
		Untagged:  true,
		Borrows:   true,
		Variables: setup.Variables{Session: "COPILOT_AGENT_SESSION_ID", Project: "COPILOT_PROJECT_DIR"},
		Files: func(project string) (local, shared, user string) {
			dir := setup.Under(project, ".github", "hooks")
			return setup.Under(dir, "gatekeeper.local.json"), setup.Under(dir, "gatekeeper.json"), setup.Under(home, "hooks", "gatekeeper.json")
		},
		Guarded: func(project string) []string {
			return append(switches(project), setup.Under(project, ".github", "hooks"), setup.Under(home, "hooks"), "/etc/github-copilot/policy.d")
		},
		Dormant:   dormant,
		Distrusts: distrusts,
		Gaps:      "the text of a tool's error, and in VS Code every result, which result rules see but cannot change",
	}
}

// switches lists the settings that can switch all hooks off.
func switches(project string) []string {
	home, dir := setup.Home(Home, ".copilot"), setup.Under(project, ".github", "copilot")
	return setup.Distinct(setup.Under(home, "config.json"), setup.Under(home, "settings.json"), setup.Under(dir, "settings.json"), setup.Under(dir, "settings.local.json"))
}

func dormant(p setup.Place) (why, fix string) {
	for _, file := range append(switches(p.Project), p.File) {
		if p.Setting(file, "disableAllHooks") == true {
			return "hooks are switched off", "remove disableAllHooks from " + file
		}
	}
	return "", ""
}

// distrusts minds that trust in a folder holds for those within it.
func distrusts(p setup.Place) bool {
	home := setup.Home(Home, ".copilot")
	trusted, _ := p.Setting(setup.Under(home, "config.json"), "trustedFolders").([]any)
	return filepath.Dir(p.File) != setup.Under(home, "hooks") && !slices.ContainsFunc(trusted, func(entry any) bool {
		folder, _ := entry.(string)
		rel, err := filepath.Rel(folder, p.Project)
		return err == nil && filepath.IsLocal(rel)
	})
}
