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

// heapRoom returns memory that is never touched, but makes the collector wait for as much more garbage
// while it is kept alive. A proxy's heap is so small that collecting it would take a tenth of its time.
// A higher GOGC would also multiply what large messages take.
func heapRoom() []byte { return make([]byte, 4<<20) }
