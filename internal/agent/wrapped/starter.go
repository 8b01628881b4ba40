package wrapped

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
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

// lease is how long a proxy that has found no note may count on there being none. So a
// client without a hook costs at most one look at the store in that time, whatever its load.
// In return, a hook that leaves a new note holds its call back until every lease has run out.
const lease = 20 * time.Millisecond

// unsettled ends a note during that wait, so that a hook beside it waits too. A run's id is UTF-8, which this is not.
const unsettled = "\xff"

// lead names the run of a proxy's calls. Once it returns, [Follow] gives that run.
func lead(files recorder.Files, server, run string) error {
	name := note(starterLock(server))
	if named, err := files.Get(name); err == nil && string(named) == run {
		return nil
	}
	if err := files.Put(name, []byte(run+unsettled)); err != nil {
		return err
	}
	time.Sleep(lease)
	return files.Put(name, []byte(run))
}

// Follow returns what tells a proxy the run that its client's hook has last named for it, or "".
func Follow(files recorder.Files, server string) func() string {
	name := note(starterLock(server))
	var missed atomic.Pointer[time.Time] // when the last look began that found nothing
	return func() string {
		began := time.Now()
		if at := missed.Load(); at != nil && began.Sub(*at) < lease {
			return ""
		}
		run, err := files.Get(name) // without one, the proxy keeps its own run
		if errors.Is(err, fs.ErrNotExist) {
			missed.Store(new(began))
		}
		return strings.TrimSuffix(string(run), unsettled)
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
