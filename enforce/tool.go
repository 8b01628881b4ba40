package enforce

import (
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/pins"
	"github.com/gatekeeper/gatekeeper/internal/suggest"
)

// A Tool is what is known of a tool besides its calls. [Gate.Review] makes one
// from a server's definition.
type Tool struct {
	Name        string
	Annotations json.RawMessage
	ReadOnly    bool
	// Bookkeeping marks an agent's harmless built-in tool, such as its to-do
	// list. The modes and the budgets pass over it.
	Bookkeeping bool

	upstream, hash string
	changed        atomic.Bool // its definition is not the pinned one
}

// Review reads the entries of a server's list of tools, pins those that are new,
// and reports those that have changed. upstream is the server's command or URL.
func (g *Gate) Review(upstream, server string, definitions []json.RawMessage) []*Tool {
	tools, seen := make([]*Tool, len(definitions)), make([]pins.Sighting, len(definitions))
	for i, raw := range definitions {
		tools[i] = parseTool(raw)
		seen[i] = pins.Sight(tools[i].Name, raw, g.store.Now())
		tools[i].upstream, tools[i].hash = upstream, seen[i].Hash
	}
	changed, err := pins.Observe(g.store.Files(), upstream, server, seen)
	if err != nil {
		g.warn("cannot check the tools of %s against their pins, so none counts as @read-only: %v", server, err)
	}
	for i, tool := range tools {
		if err != nil || changed[i] {
			tool.changed.Store(true)
			if g.watch(tool) && err == nil {
				g.warn("the tool %s/%s has changed since it was pinned, and is no longer trusted as @read-only; see the difference with `gatekeeper policy pins`", server, tool.Name)
			}
		}
	}
	g.doubtDenyList(server, tools)
	return tools
}

// doubtDenyList points out, once, an entry that covers none of the tools but is a slip away from one.
func (g *Gate) doubtDenyList(server string, tools []*Tool) {
	const shortest = 6 // short words are a slip away from many others
	deny := g.policy.Load().deny
	var open []string
	for _, t := range tools {
		if !t.ReadOnly && len(t.Name) <= maxName && !slices.ContainsFunc(deny, func(e glob) bool { return e.covers(server, t.Name, false) }) {
			open = append(open, t.Name)
		}
	}
	for _, e := range deny {
		if len(e.tool) < shortest || slices.ContainsFunc(tools, func(t *Tool) bool { return e.covers(server, t.Name, t.ReadOnly) }) {
			continue
		}
		near := suggest.Close(e.tool, open)
		if near == "" || !(glob{server: e.server, tool: "*"}).covers(server, near, false) {
			continue
		}
		if _, done := g.hinted.LoadOrStore([2]string{server, e.text}, true); !done {
			g.warn("%q on the deny list does not cover the tool %q of %s; correct it if you meant that one", e.text, near, server)
		}
	}
}

func parseTool(definition []byte) *Tool {
	tool := &Tool{}
	if c := jsonwalk.New(definition); c.Kind() == '{' {
		c.Object(func(key string) {
			switch key {
			case "name":
				tool.Name = jsonwalk.Unquote(c.Raw())
			case "annotations":
				tool.Annotations = slices.Clone(c.Raw())
			}
		})
	}
	if c := jsonwalk.New(tool.Annotations); c.Kind() == '{' {
		c.Object(func(key string) {
			if key == "readOnlyHint" {
				tool.ReadOnly = string(c.Raw()) == "true"
			}
		})
	}
	return tool
}

// recheck notices that a changed tool has been accepted since.
func (g *Gate) recheck(tool *Tool) {
	if tool != nil && tool.changed.Load() && pins.Holds(g.store.Files(), tool.upstream, tool.Name, tool.hash) && tool.changed.Swap(false) {
		g.announce()
	}
}

// watch looks out for the acceptance of a changed tool, since a hidden one is
// never called. It reports whether the change is news.
func (g *Gate) watch(tool *Tool) (news bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.suspects == nil {
		g.watcher.Go(g.watchPins)
	}
	i := slices.IndexFunc(g.suspects, func(t *Tool) bool { return t.upstream == tool.upstream && t.Name == tool.Name })
	if i < 0 {
		g.suspects = append(g.suspects, tool)
		return true
	}
	news, g.suspects[i] = g.suspects[i].hash != tool.hash, tool
	return news
}

func (g *Gate) watchPins() {
	for {
		select {
		case <-g.closed:
			return
		case <-time.After(time.Second):
		}
		g.mu.Lock()
		suspects := slices.Clone(g.suspects)
		g.mu.Unlock()
		for _, tool := range suspects {
			g.recheck(tool)
		}
	}
}
