package config

// Hook configures the hooks of an agent.
type Hook struct {
	// Wrapped names the client's servers that have a Gatekeeper proxy in front
	// which the hook cannot see, such as one on another machine.
	Wrapped []string `yaml:"wrapped"`
}
