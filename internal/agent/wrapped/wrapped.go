// Package wrapped lets a hook know which of its client's MCP servers have a
// Gatekeeper proxy in front, and tell that proxy which run a call belongs to.
//
// The client's settings prove nothing: they may have changed since it read
// them. So each proxy holds a lock in the store for as long as it lives, and
// the hook believes only that. In doubt the hook judges the call itself.
package wrapped

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"sync"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// The locks of proxies. A client is known by its session, and by its process,
// which outlasts a session that is cleared or resumed.
func sessionLock(session, server string) string {
	return fmt.Sprintf("wrapped session %q %q", session, server)
}

func processLock(pid, server string) string {
	return fmt.Sprintf("wrapped process %q %q %q", pid, os.Getenv("CLAUDE_PROJECT_DIR"), server)
}

func portLock(port string) string {
	host, _ := os.Hostname() // it only keeps apart machines that share a store
	return fmt.Sprintf("wrapped port %q %q", host, port)
}

// Announce tells hooks that this process is a proxy on stdio for a server, until
// withdraw. args are its own arguments. A server that cannot be announced is judged twice.
func Announce(files recorder.Files, run, server string, args []string) (withdraw func()) {
	session := os.Getenv("CLAUDE_CODE_SESSION_ID")
	if session == "" {
		return hold(files, sessionLock(run, server))
	}
	var locks []string
	for _, name := range namesOf(server, args) {
		locks = append(locks, sessionLock(session, name), processLock(strconv.Itoa(os.Getppid()), name))
	}
	return hold(files, locks...)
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

// notes is the store's folder with a file for each delegated call, which holds its run's id.
const notes = "tooluse"

func note(toolUseID string) string { return notes + "/" + recorder.Commit([]byte(toolUseID)).SHA256 }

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

// Proxies are the proxies of one session, as its hook sees them.
type Proxies struct {
	Files        recorder.Files
	Run, Session string
	Declared     []string // servers that the operator vouches for
}

// A survey is what a session's hooks know of its servers on HTTP.
type survey struct {
	V    int               `json:"v"`
	URLs map[string]string `json:"urls"` // of the servers on loopback, without path or query
}

const surveyVersion = 1

func (p Proxies) surveyFile() string {
	return recorder.RunFile(p.Run, "servers-"+recorder.Commit([]byte(p.Session)).SHA256[:16]+".json")
}

// Survey notes where the client's servers on HTTP are, before the agent can edit that.
func (p Proxies) Survey() error {
	s := survey{surveyVersion, map[string]string{}}
	for name, entry := range claudeServers() {
		if port := loopbackPort(expand(entry.URL)); port != "" && entry.Command == "" {
			s.URLs[name] = "http://localhost:" + port
		}
	}
	if len(s.URLs) == 0 {
		return p.Files.Delete(p.surveyFile())
	}
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return p.Files.Put(p.surveyFile(), data)
}

func (p Proxies) surveyed() (s survey) {
	data, _ := p.Files.Get(p.surveyFile()) // without one, no server counts as served
	if json.Unmarshal(data, &s) != nil || s.V != surveyVersion {
		return survey{}
	}
	return s
}

func (p Proxies) onStdio(server string) (bool, error) {
	locks := []string{sessionLock(p.Session, server), sessionLock(p.Run, server)}
	if pid := os.Getenv("CLAUDE_PID"); pid != "" {
		locks = append(locks, processLock(pid, server))
	}
	return anyHeld(p.Files, locks...)
}

// Delegate reports whether a proxy will judge a call, and if so tells it the run.
func (p Proxies) Delegate(server, toolUseID string) (bool, error) {
	wrapped := slices.Contains(p.Declared, server) || Serving(p.Files, p.surveyed().URLs[server])
	if !wrapped {
		var err error
		if wrapped, err = p.onStdio(server); err != nil {
			return false, err
		}
	}
	if !wrapped || toolUseID == "" {
		return wrapped, nil
	}
	return true, p.Files.Put(note(toolUseID), []byte(p.Run))
}

// Conclude reports whether a call that has ended was a proxy's to judge. If it
// succeeded although `serve` never saw it, that server is no longer taken to be wrapped.
func (p Proxies) Conclude(server, toolUseID string, succeeded bool) (bool, error) {
	_, err := p.Files.Get(note(toolUseID))
	unclaimed := !errors.Is(err, fs.ErrNotExist)
	if err := p.Files.Delete(note(toolUseID)); err != nil {
		return false, err
	}
	s := p.surveyed()
	switch {
	case slices.Contains(p.Declared, server):
		return true, nil // its proxy may have another store
	case s.URLs[server] == "":
		live, err := p.onStdio(server)
		return live || !succeeded, err // a proxy that has died fails its call
	case !unclaimed || !succeeded:
		return true, nil
	}
	delete(s.URLs, server)
	data, err := json.Marshal(s)
	return true, errors.Join(err, p.Files.Put(p.surveyFile(), data),
		fmt.Errorf("a call to the server %s (%s) did not pass through `gatekeeper serve`; the hook judges its calls from now on", server, toolUseID))
}

// ConcludeRead is [Proxies.Conclude] for the read of a resource, which may reach a proxy without its id.
func (p Proxies) ConcludeRead(server, toolUseID string) (bool, error) {
	if err := p.Files.Delete(note(toolUseID)); err != nil {
		return false, err
	}
	return p.Delegate(server, "")
}

// Forget removes what the session has left in the store, such as the notes of calls that the client did not make after all.
func (p Proxies) Forget() error {
	err := p.Files.Delete(p.surveyFile())
	if p.Run != p.Session {
		return err // the run's notes may be another session's
	}
	names, listing := p.Files.List(notes)
	for _, name := range names {
		if run, _ := p.Files.Get(notes + "/" + name); string(run) == p.Run {
			err = errors.Join(err, p.Files.Delete(notes+"/"+name))
		}
	}
	return errors.Join(err, listing)
}
