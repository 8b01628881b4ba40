// Package wrapped lets a hook and a proxy agree on which of them judges an MCP call.
//
// The client's settings prove nothing: they may have changed since it read them. So:
//
//  1. A proxy holds a lock in the store for as long as it lives ([Announce]).
//  2. Before a call, the hook looks for that lock. If it is held, the hook leaves
//     the proxy a note that names the call's run ([Proxies.Delegate]).
//  3. The proxy takes the note away, which is its receipt ([Claim]).
//  4. After the call, the hook checks that the proxy was there ([Proxies.Conclude]).
//
// A client that gives a call no id is known by its process. Its hook's note then
// stays, and names the run of the proxy's calls until the next one ([Follow]).
//
// In doubt the hook judges the call itself.
package wrapped

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"sync"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The locks of proxies. A client is known by its session, and by its process,
// which outlasts a session that is cleared or resumed.
func sessionLock(session, server string) string {
	return fmt.Sprintf("wrapped session %q %q", session, server)
}

func processLock(v setup.Variables, pid, server string) string {
	return fmt.Sprintf("wrapped process %q %q %q", pid, os.Getenv(v.Project), server)
}

func portLock(port string) string {
	host, _ := os.Hostname() // it only keeps apart machines that share a store
	return fmt.Sprintf("wrapped port %q %q", host, port)
}

// Announce tells hooks that this process is a proxy on stdio for a server, until
// withdraw. args are its own arguments. A server that cannot be announced is judged twice.
func Announce(files recorder.Files, run, server string, args []string) (withdraw func()) {
	child := starterLock(server)
	_ = files.Delete(note(child)) // of an earlier process with that id; a hook replaces one that stays
	for _, a := range agent.Hooked() {
		client := a.Hook.Setup()
		session := os.Getenv(client.Variables.Session)
		if session == "" || client.Untagged {
			continue
		}
		locks := []string{child}
		for _, name := range namesOf(client.Servers(), server, args) {
			locks = append(locks, sessionLock(session, name), processLock(client.Variables, strconv.Itoa(os.Getppid()), name))
		}
		return hold(files, locks...)
	}
	return hold(files, sessionLock(run, server), child)
}

// AnnounceAddress is like [Announce] for a proxy on HTTP.
func AnnounceAddress(files recorder.Files, address net.Addr) (withdraw func()) {
	if a, ok := address.(*net.TCPAddr); ok && (a.IP.IsLoopback() || a.IP.IsUnspecified()) {
		return hold(files, portLock(strconv.Itoa(a.Port)))
	}
	return func() {}
}

// hold takes locks. One that is busy, as when a server restarts, is taken when it comes free.
func hold(files recorder.Files, names ...string) (release func()) {
	done := make(chan struct{})
	var unlocks []func()
	for _, name := range names {
		if unlock, err := files.Lock(name, false); err == nil {
			unlocks = append(unlocks, unlock)
		} else if errors.Is(err, recorder.ErrBusy) {
			go holdWhenFree(files, name, done)
		}
	}
	return sync.OnceFunc(func() {
		close(done)
		for _, unlock := range unlocks {
			unlock()
		}
	})
}

// anyHeld reports whether a proxy holds one of some locks.
func anyHeld(files recorder.Files, names ...string) (bool, error) {
	// Trying a lock takes it for a moment, which another hook must not mistake for a proxy.
	done, err := files.Lock("wrapped probe", true)
	if err != nil {
		return false, err
	}
	defer done()
	for _, name := range names {
		unlock, err := files.Lock(name, false)
		if errors.Is(err, recorder.ErrBusy) {
			return true, nil
		} else if err != nil {
			return false, err
		}
		unlock()
	}
	return false, nil
}

// Serving reports whether a URL leads to a live `gatekeeper serve` of this machine and store.
func Serving(files recorder.Files, address string) bool {
	port := loopbackPort(address)
	if port == "" {
		return false
	}
	held, _ := anyHeld(files, portLock(port))
	return held
}

func loopbackPort(address string) string {
	u, err := url.Parse(address)
	if err != nil || !slices.Contains([]string{"localhost", "127.0.0.1", "::1"}, u.Hostname()) {
		return ""
	}
	return u.Port()
}

func note(toolUseID string) string {
	return state.ToolUses + "/" + recorder.Commit([]byte(toolUseID)).SHA256
}

// Claim returns the run that a hook has named for a call, or "". It is also
// the proxy's receipt for the call.
func Claim(files recorder.Files, toolUseID string) string {
	if toolUseID == "" {
		return ""
	}
	run, err := files.Get(note(toolUseID))
	if err == nil {
		_ = files.Delete(note(toolUseID)) // if it stays, the hook grows suspicious, which is safe
	}
	return string(run)
}
