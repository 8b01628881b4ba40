package state

// What the hooks of one session tell each other. These files are bare text, so their version is in their names.
const (
	LeadPrefix     = "lead-v1-"      // a run's file for each session of an agent that may run two hooks: which of them judges
	ServerOfPrefix = "server-of-v1-" // a run's file for each MCP tool of an agent that names its server only once
)
