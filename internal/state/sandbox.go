package state

// How a journal marks what a sandbox has recorded.
const (
	// SandboxNotice is the kind of the notice whose message is a sandbox's bounds, in JSON.
	SandboxNotice = "sandbox"
	// SandboxTransport is the origin's transport for a connection out of a sandbox.
	SandboxTransport = "sandbox"
)
