package state

// What the hooks of one session tell each other.
const (
	LeadPrefix     = "lead-"      // a run's file for each session of an agent that may run two hooks: which of them judges
	ServerOfPrefix = "server-of-" // a run's file for each MCP tool of an agent that names its server only once
)
