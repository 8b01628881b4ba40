package config

// Hook configures the hooks of an agent.
type Hook struct{}
