package config

// Lint configures the checks of a finished run.
type Lint struct{}
