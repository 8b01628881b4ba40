package codex

import (
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Home is the variable that moves the user's settings.
const Home = "CODEX_HOME"

// Config returns the user's config.toml.
func Config() string { return setup.Under(setup.Home(Home, ".codex"), "config.toml") }

// Setup describes Codex's settings.
func (Hook) Setup() setup.Hooks {
	return setup.Hooks{
		Events: []setup.Event{
			{Name: "SessionStart", Timeout: setup.Timeout},
			{Name: "UserPromptSubmit", Timeout: setup.Timeout},
			{Name: "PreToolUse", Gates: true, Timeout: setup.Timeout},
			{Name: "PostToolUse", Timeout: setup.Timeout},
			{Name: "SessionEnd", Timeout: 3}, // the most that Codex allows
		},
		FailsOpen: true,
		Untagged:  true,
		Files: func(project string) (local, shared, user string) {
			shared = setup.Under(project, ".codex", "hooks.json")
			return shared, shared, setup.Under(setup.Home(Home, ".codex"), "hooks.json")
		},
		Guarded:   func(string) []string { return []string{"/etc/codex/requirements.toml"} },
		Trust:     &setup.Trust{File: Config(), Record: record},
		Dormant:   dormant,
		Distrusts: distrusts,
		Gaps:      "text typed into an open shell (write_stdin) and hosted web search",
	}
}

// record returns the key and the hash by which Codex knows that a hook has been reviewed.
func record(file, event, place, command string, timeout int) (key, hash string) {
	var snake strings.Builder
	for i, r := range event {
		if i > 0 && unicode.IsUpper(r) {
			snake.WriteByte('_')
		}
		snake.WriteRune(unicode.ToLower(r))
	}
	identity := dialect.Encode(dialect.Reply{
		"event_name": snake.String(),
		"hooks":      []dialect.Reply{{"async": false, "command": command, "timeout": timeout, "type": "command"}},
	})
	return file + ":" + snake.String() + ":" + place, "sha256:" + recorder.Commit(identity).SHA256
}

func dormant(p setup.Place) (why, fix string) {
	for _, file := range setup.Distinct(Config(), setup.Under(p.Project, ".codex", "config.toml")) {
		if p.Setting(file, "features", "hooks") == false || p.Setting(file, "features", "codex_hooks") == false {
			return "hooks are switched off", "remove features.hooks from " + file
		}
	}
	return "", ""
}

func distrusts(p setup.Place) bool {
	return filepath.Dir(p.File) != filepath.Dir(Config()) &&
		!slices.ContainsFunc(p.Folders, func(dir string) bool { return p.Setting(Config(), "projects", dir, "trust_level") == "trusted" })
}
