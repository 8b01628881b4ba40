package cli

import (
	"os"
	"runtime"
)

// spareHeap is how much more garbage may gather between collections. A proxy's
// live heap is so small that it would otherwise collect every few hundred calls.
const spareHeap = 2 << 20

// tuneRuntime suits the Go runtime to a proxy, unless the user has tuned it.
// blocked is how many threads will wait in the kernel all the time. If they
// held every processor, the scheduler would take one back for each message.
func tuneRuntime(blocked int) (undo func()) {
	if procs := runtime.GOMAXPROCS(0); os.Getenv("GOMAXPROCS") == "" && procs <= blocked+1 {
		runtime.GOMAXPROCS(procs + blocked)
	}
	var ballast []byte // never touched, so it takes no memory itself
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		ballast = make([]byte, spareHeap)
	}
	return func() { runtime.KeepAlive(ballast) }
}
