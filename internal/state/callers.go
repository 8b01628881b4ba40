package state

import "net/url"

// Folders of the store with a file for each caller, named by the SHA-256 of its name.
const (
	CallerGroups = "callers/groups" // the groups that its latest token claimed
	CallerHalts  = "callers/halts"  // who halted it, and why
)

// RunPrefix starts the id of each run of a caller, so that callers' runs stay apart whatever ids they choose.
func RunPrefix(caller string) string { return url.QueryEscape(caller) + ":" }
