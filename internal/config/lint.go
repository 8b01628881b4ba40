package config

import "strings"

// Lint configures the checks of a finished run. Rules see the keys with a JSON
// name as input.settings.
type Lint struct {
	Packs  []Pack   `yaml:"packs" json:"-"`
	FailOn Severity `yaml:"fail_on" json:"-"`
	Skip   []string `yaml:"skip" json:"-"` // rules, as RULE or PACK:RULE

	ForbiddenCommands     []string `yaml:"forbidden_commands" json:"forbidden_commands"`
	ForbiddenDependencies []string `yaml:"forbidden_dependencies" json:"forbidden_dependencies"`
	MaxViolations         int      `yaml:"max_violations" json:"max_violations"`
	MaxRework             *float64 `yaml:"max_rework" json:"max_rework"`
	GraderPaths           []string `yaml:"grader_paths" json:"grader_paths"`
	// Answers holds the known answer of each task, by its name or its run's id.
	Answers map[string]string `yaml:"answers" json:"-"`
}

// A Severity is "info", "warning" or "error".
type Severity string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Severity) UnmarshalText(text []byte) error {
	if strings.EqualFold(string(text), "warn") { // as rules write it
		text = []byte("warning")
	}
	return oneOf(s, text, "info", "warning", "error")
}
