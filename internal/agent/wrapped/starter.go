package wrapped

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// starterLock is the lock of a server's proxy, for a client that tells it no session.
// Such a client is known by its process, which starts both its proxies and its hooks.
func starterLock(server string) string {
	host, _ := os.Hostname() // it only keeps apart machines that share a store
	return fmt.Sprintf("wrapped child %q %d %q", host, starter(), server)
}

// starter returns the process that has started this one, passing over shells.
func starter() int {
	const most = 4
	pid := os.Getppid()
	for range most {
		name, parent := process(pid)
		if parent <= 1 || !slices.Contains([]string{"sh", "bash", "dash", "zsh", "ksh", "fish"}, name) {
			break
		}
		pid = parent
	}
	return pid
}

// Follow returns what tells a proxy the run that its client's hook has last named for it, or "".
func Follow(files recorder.Files, server string) func() string {
	name := note(starterLock(server))
	// A hook names the run before each call, so a client that has not done so has no such hook,
	// and a burst of its calls need not each ask the store.
	const pause = 50 * time.Millisecond
	var missed atomic.Pointer[time.Time]
	return func() string {
		if at := missed.Load(); at != nil && time.Since(*at) < pause {
			return ""
		}
		run, err := files.Get(name)
		if err != nil { // the proxy keeps its own run
			missed.Store(new(time.Now()))
		}
		return string(run)
	}
}

// Root returns the session that has started a subagent, by way of any others, and notes it for that subagent's own.
func Root(files recorder.Files, parent, subagent string) (string, error) {
	root, err := files.Get(note("subagent " + parent))
	if errors.Is(err, fs.ErrNotExist) {
		root, err = []byte(parent), nil
	}
	if err != nil {
		return "", err
	}
	return string(root), files.Put(note("subagent "+subagent), root)
}
