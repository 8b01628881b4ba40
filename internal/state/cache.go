package state

// Paths under recorder.Store.Home that may be deleted at any time.
const (
	RunIndex      = "cache/runs-v1"   // what is known of each run
	RetentionMark = "cache/retention" // a file that is as old as the last start of retention
)
