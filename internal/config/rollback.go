package config

// Rollback says when a workspace is restored, and what that covers. It may be written as just its When.
type Rollback struct {
	When    RollbackWhen `yaml:"when"`
	Rules   []string     `yaml:"rules"`   // globs on pack:rule; by default every violation
	Include []string     `yaml:"include"` // covered although ignored
	Exclude []string     `yaml:"exclude"`
	Wait    *Duration    `yaml:"wait"` // for calls in flight
}

// SetShorthand implements [yamlfile.Shorthand].
func (r *Rollback) SetShorthand(text string) error { return r.When.UnmarshalText([]byte(text)) }

// A RollbackWhen says what starts a rollback. It is empty if the config does not say.
type RollbackWhen string

// The values of a RollbackWhen.
const (
	RollbackOff         RollbackWhen = "off"
	RollbackOnRequest   RollbackWhen = "on-request"
	RollbackOnViolation RollbackWhen = "on-violation"
)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (w *RollbackWhen) UnmarshalText(text []byte) error {
	return oneOf(w, text, string(RollbackOnViolation), string(RollbackOnRequest), string(RollbackOff))
}

// Snapshots reports whether the workspace must be saved before a run's first call.
func (r Rollback) Snapshots() bool { return r.When != "" && r.When != RollbackOff }
