package cli

import (
	"os"
	"runtime"
)

// spareProcessors makes room for the two threads that always wait in the kernel
// under `run`, reading the agent and the server. If they held every processor,
// Go's scheduler would take one back for each message.
func spareProcessors() {
	const waiting = 2
	if procs := runtime.GOMAXPROCS(0); os.Getenv("GOMAXPROCS") == "" && procs <= waiting+1 {
		runtime.GOMAXPROCS(procs + waiting)
	}
}
