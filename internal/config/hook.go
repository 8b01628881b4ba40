package config

// Hook configures the hooks of an agent.
type Hook struct {
	// Wrapped names the client's servers that have a Gatekeeper proxy in front
	// which the hook cannot see, such as one on another machine.
	Wrapped []string `yaml:"wrapped"`
	// Remote is the address of a `gatekeeper serve` that the hook asks, instead of deciding by itself.
	Remote string `yaml:"remote"`
	// TokenFile holds the caller's token for Remote, and CAFile the roots of its certificate.
	TokenFile string `yaml:"token_file"`
	CAFile    string `yaml:"ca_file"`
}
