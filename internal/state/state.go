// Package state names the files that Gatekeeper keeps in a store, so that no two
// uses take one name. Package recorder names its own: journals, bundles and the
// keys that sign them. Users' stores hold these names, so none may change.
package state

// Folders of the store, for recorder.Store.Files. All who use the store share them.
const (
	Held       = "held"         // the arguments of each call that waits for an operator
	Remembered = "remembered"   // each project's remembered answers, for each caller
	Pins       = "pins"         // the definitions of each server's tools
	Ledgers    = "callers"      // each caller's recent spend
	CallerRuns = "callers/runs" // each caller's current run
	Logins     = "logins"       // the sealed tokens for each server
	ToolUses   = "tooluse"      // the run's id, for each call that a hook has left to a proxy
	Installs   = "installs"     // what install has changed, and the variables that it carries
)

// Files of one run, for recorder.RunFile.
const (
	Charter          = "exec.json"         // the policy that exec gave the run; also exec's lock
	CharterSignature = "exec.sig"          // a key's id, a space, and its signature in base64
	SpansSent        = "otel-spans.json"   // also the sender's lock
	MetricsCounted   = "otel-metrics.json" // also the counter's lock
	MappingLoss      = "mapping_loss.json"

	// SenderWarning holds what a background sender could not print. Once a hook has
	// printed it, the file stays, empty, so that a run is warned once.
	SenderWarning = "otel-warning"
	// SnapshotPart holds the number of the part that has a snapshot, so that a hook need not search the journal.
	SnapshotPart = "snapshot-part"
	// UndoWarned is there once the user has been told that checkpoints fall short.
	UndoWarned = "undo-warned"
	// FaultCounts holds how often a run has called each tool. A proxy's own count
	// would start again with its server, which would then die at the same call for ever.
	FaultCounts = "fault-counts.json"

	AskedPrefix   = "asked-"   // one for each call that a client is putting to its user: the request's id
	CallPrefix    = "call-"    // one for each call id of the decision API: its answers, and its arguments while it runs
	ServersPrefix = "servers-" // one for each session: which of its servers have a proxy
)

// Paths under recorder.Store.Home. They stay on this machine, even if the store is a database.
const (
	Snapshots   = "snapshots"     // a git repository for each workspace
	Checkpoints = "checkpoints"   // a folder for each project
	ConfigMarks = "configured-v1" // an empty file for each run whose hook has had a config
	LoginKey    = "keys/logins.key"
)
