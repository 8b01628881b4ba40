package state

const (
	// Checkpoints, under recorder.Store.Home, has a folder for each project. It stays on this machine.
	Checkpoints = "checkpoints"
	// UndoWarned is a run's file. It is there once the user has been told that checkpoints fall short.
	UndoWarned = "undo-warned"
)
