package config

// Team holds the top-level keys of a shared service.
type Team struct {
	Callers map[string]Caller `yaml:"callers"`
}

// A Caller is an agent that authenticates to the service.
type Caller struct {
	Policy *Rules `yaml:"policy"`
}

// OAuth configures the sign-in to a server.
type OAuth struct{}

func checkTeam(*File) error { return nil }
