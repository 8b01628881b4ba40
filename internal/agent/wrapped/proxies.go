package wrapped

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Proxies are the proxies of one session, as its hook sees them.
type Proxies struct {
	Files        recorder.Files
	Client       setup.Hooks
	Run, Session string
	Declared     []string // servers that the operator vouches for
}

// A Judge is who decides a call. With an error it is always [ByHook].
type Judge int

// The judges.
const (
	ByHook Judge = iota
	ByProxy
	// ByEither is for a call that has failed, and whose proxy may have judged it and died.
	// The hook judges its result, and suspects nothing.
	ByEither
)

// Delegate returns who will judge a call. If that is a proxy, it is told the run.
func (p Proxies) Delegate(server, toolUseID string) (Judge, error) {
	judge, err := p.judgeNow(server)
	switch {
	case judge == ByHook:
	case p.Client.Untagged:
		err = lead(p.Files, server, p.Run)
	case toolUseID != "":
		err = p.Files.Put(note(toolUseID), []byte(p.Run))
	}
	if err != nil {
		return ByHook, err
	}
	return judge, nil
}

// judgeNow returns who would judge a server's next call.
func (p Proxies) judgeNow(server string) (Judge, error) {
	if slices.Contains(p.Declared, server) || Serving(p.Files, p.surveyed().URLs[server]) {
		return ByProxy, nil
	}
	return p.judgeOnStdio(server)
}

func (p Proxies) judgeOnStdio(server string) (Judge, error) {
	locks := []string{sessionLock(p.Session, server), sessionLock(p.Run, server)}
	if pid := os.Getenv(p.Client.Variables.PID); pid != "" {
		locks = append(locks, processLock(p.Client.Variables, pid, server))
	}
	if p.Client.Untagged {
		locks = append(locks, starterLock(server))
	}
	live, err := anyHeld(p.Files, locks...)
	if !live {
		return ByHook, err
	}
	return ByProxy, nil
}

// Conclude returns who was to judge a call that has ended.
func (p Proxies) Conclude(server, toolUseID string, status recorder.Status) (Judge, error) {
	_, err := p.Files.Get(note(toolUseID))
	claimed := errors.Is(err, fs.ErrNotExist)
	if err := p.Files.Delete(note(toolUseID)); err != nil {
		return ByHook, err
	}
	if slices.Contains(p.Declared, server) {
		return ByProxy, nil // it may have another store, and so leave no receipt
	}
	s := p.surveyed()
	if s.URLs[server] == "" {
		return p.concludeOnStdio(server, status)
	}
	if claimed {
		return ByProxy, nil
	} else if status != recorder.StatusOK { // it may have reached no one
		return ByEither, nil
	}
	// The server has answered, and `serve` never saw the call.
	delete(s.URLs, server)
	return ByHook, errors.Join(p.keep(s),
		fmt.Errorf("a call to the server %s (%s) did not pass through `gatekeeper serve`; the hook judges its calls from now on", server, toolUseID))
}

func (p Proxies) concludeOnStdio(server string, status recorder.Status) (Judge, error) {
	judge, err := p.judgeOnStdio(server)
	if err == nil && judge == ByHook && status != recorder.StatusOK {
		return ByEither, nil
	}
	return judge, err
}

// ConcludeRead is [Proxies.Conclude] for the read of a resource, which may reach a proxy without its id.
func (p Proxies) ConcludeRead(server, toolUseID string) (Judge, error) {
	if err := p.Files.Delete(note(toolUseID)); err != nil {
		return ByHook, err
	}
	return p.judgeNow(server)
}

// Forget removes what the session has left in the store, such as the notes of calls that the client did not make after all.
func (p Proxies) Forget() error {
	err := p.Files.Delete(p.surveyFile())
	if p.Run != p.Session {
		return err // the run's notes may be another session's
	}
	names, listing := p.Files.List(state.ToolUses)
	for _, name := range names {
		if run, _ := p.Files.Get(state.ToolUses + "/" + name); string(run) == p.Run {
			err = errors.Join(err, p.Files.Delete(state.ToolUses+"/"+name))
		}
	}
	return errors.Join(err, listing)
}

// A survey is what a session's hooks know of its servers on HTTP.
type survey struct {
	V    int               `json:"v"`
	URLs map[string]string `json:"urls"` // of the servers on loopback, without path or query
}

const surveyVersion = 1

func (p Proxies) surveyFile() string {
	return recorder.RunFile(p.Run, state.ServersPrefix+recorder.Commit([]byte(p.Session)).SHA256[:16]+".json")
}

// Survey notes where the client's servers on HTTP are, before the agent can edit that.
func (p Proxies) Survey() error {
	s := survey{surveyVersion, map[string]string{}}
	for name, server := range p.Client.Servers() {
		if port := loopbackPort(server.URL); port != "" && server.Command == "" {
			s.URLs[name] = "http://localhost:" + port
		}
	}
	return p.keep(s)
}

func (p Proxies) keep(s survey) error {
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
