package hook

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/install"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/internal/state/pins"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// read reads an event. If it is that of another agent, which runs this one's hooks too, d becomes that agent's door.
func (d *Door) read() (*event.Event, error) {
	e, err := d.Agent.Hook.Read(d.Stdin)
	var foreign *event.Foreign
	if !errors.As(err, &foreign) {
		return e, err
	}
	if sender, known := agent.Named(foreign.Agent); known && sender.Hook.Setup().Borrows {
		d.Agent, d.borrowed = sender, true
		return sender.Hook.Read(bytes.NewReader(foreign.Input))
	}
	return e, err
}

// enterProject leaves the folder that the agent has gone to, which must decide neither the workspace nor which config is read.
func (d *Door) enterProject(e *event.Event) error {
	client := d.Agent.Hook.Setup()
	project := os.Getenv(client.Variables.Project)
	if _, err := os.Stat(e.Project); err == nil {
		project = cmp.Or(project, e.Project)
	}
	if project == "" {
		return nil
	}
	if err := os.Chdir(project); err != nil {
		return fmt.Errorf("entering %s: %w", cmp.Or(client.Variables.Project, "the project"), err)
	}
	return nil
}

// client describes the agent's settings, with its servers.
func (d *Door) client() setup.Hooks {
	client := d.Agent.Hook.Setup()
	if client.Servers == nil {
		client.Servers = func() map[string]setup.Server { return install.Servers(d.Agent) }
	}
	return client
}

// A session is what the hooks of one session tell each other, in files of its run.
type session struct {
	*Door
	files recorder.Files
	run   string
}

func (s session) file(prefix, key string) string {
	return recorder.RunFile(s.run, prefix+recorder.Commit([]byte(key)).SHA256[:16])
}

// place finds the server of an MCP call whose event does not name it plainly.
func (s session) place(e *event.Event) error {
	c := &e.Call
	servers := func() []string { return slices.Sorted(maps.Keys(s.client().Servers())) }
	if c.Place != nil {
		*c = c.Place(*c, servers())
		s.confirm(c)
	}
	if c.Request != event.ToolCall || !s.client().NamesServerOnce {
		return nil
	}
	note := s.file(state.ServerOfPrefix, c.Tool)
	if c.Server != "" {
		return s.files.Put(note, []byte(c.Server))
	}
	named, _ := s.files.Get(note) // there is none for a hook that only hears the other events
	if c.Server = string(named); c.Server == "" || e.Kind == event.Before {
		c.Server = "unknown"
		if names := servers(); len(names) == 1 {
			c.Server = names[0]
		}
	}
	if e.Kind == event.Before {
		return s.files.Put(note, []byte(c.Server))
	}
	return nil
}

// confirm holds a name that was taken apart against the tools that its server's proxy has listed. If it is not
// among them, it may be that of another server whose name starts alike, so the call is not left to that proxy.
func (s session) confirm(c *event.Call) {
	pinned, _ := pins.Entries(s.files) // without them there is nothing to hold it against
	listed := false
	for _, entry := range pinned {
		if entry.Server == c.Server && dialect.Plain(entry.Tool) == dialect.Plain(c.Tool) {
			return
		}
		listed = listed || entry.Server == c.Server
	}
	if listed {
		c.Request = event.NoRequest
	}
}

// The hooks that may both hear an event.
const (
	ownHook      = "own "
	borrowedHook = "borrowed "
	ownHookLeft  = ownHook + "left " // an event to the borrowed one
)

// leavesToOther reports whether an event is left to the other hook that hears it: the agent's own, or
// the one in the settings that it borrows. The own one leads once it has been heard in the session, as
// settings do not prove that a hook runs. Until then, the first to hear an event takes it.
func (s session) leavesToOther(e *event.Event) (leaves bool, err error) {
	if !s.client().Borrows || e.Kind == event.End {
		return false, nil
	}
	digest := recorder.Commit(fmt.Appendf(nil, "%d %q %q %q %s", e.Kind, e.Prompt, e.Call.ID, e.Call.Tool, e.Call.Args)).SHA256
	err = s.files.Edit(s.file(state.LeadPrefix, e.Session), func(old []byte) ([]byte, error) {
		last := string(old)
		switch {
		case !s.borrowed && last == borrowedHook+digest:
			leaves = true
			return []byte(ownHookLeft + digest), nil
		case s.borrowed && last == ownHookLeft+digest: // a retry without an id, which the own one may have taken for the first try
		case s.borrowed && last == ownHook+digest:
			leaves = true
			return []byte(ownHook), nil
		case !s.borrowed:
			return []byte(ownHook + digest), nil
		case strings.HasPrefix(last, ownHook) && e.Kind != event.Start && install.Hooked(s.Agent):
			leaves = true
			return nil, nil
		}
		return []byte(borrowedHook + digest), nil
	})
	return leaves && err == nil, err
}
