package recorder

const (
	// SandboxNotice is the kind of the [Notice] whose message is a sandbox's bounds, in JSON.
	SandboxNotice = "sandbox"
	// SandboxTransport is the [Origin]'s transport for a connection out of a sandbox.
	SandboxTransport = "sandbox"
)
