package state

// Folders of the store with a file for each caller, named by the SHA-256 of its name.
const (
	CallerGroups = "callers/groups" // the groups that its latest token claimed
	CallerHalts  = "callers/halts"  // who halted it, and why
)
