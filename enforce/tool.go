package enforce

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/state/pins"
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
	pinned         *Tool       // as it was, if it has ever been changed
	unpinned       bool        // its server has too many tools, so it counts as changed for good
	unreviewed     bool        // it counts as changed until it is first accepted
}

// doubt says why a tool is distrusted.
func (t *Tool) doubt() string {
	if t.unpinned {
		return fmt.Sprintf("The tool has no pin, as its server has had more than %d tools.", pins.MaxTools)
	}
	if t.unreviewed {
		return "The tool is new, and nobody has read its description. An operator can review it with `gatekeeper policy pins`."
	}
	return "The tool's definition is not the one that was pinned. An operator can review it with `gatekeeper policy pins`."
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
	standing, err := pins.Observe(g.store.Files(), upstream, server, seen, g.policy.Load().ReviewNew)
	if err != nil {
		g.warn("cannot check the tools of %s against their pins, so none counts as @read-only: %v", server, err)
	}
	full := false
	for i, tool := range tools {
		if found := seen[i].Invisible(); found != nil {
			g.warnOnce([2]string{"invisible", server}, "the definition of %s/%s has invisible characters (%s), which can hide instructions; see `gatekeeper policy pins`", server, tool.Name, strings.Join(found, ", "))
		}
		switch {
		case err != nil:
			tool.distrust(nil)
			g.watch(tool)
		case standing[i].Unpinned:
			tool.unpinned, full = true, true
			tool.distrust(nil)
		case standing[i].Was != nil && standing[i].Was.Hash == "":
			tool.unreviewed = true
			tool.distrust(nil)
			g.watch(tool)
			g.warnOnce([2]string{"new", server}, "%s has tools that nobody has reviewed; read them with `gatekeeper policy pins`", server)
		case standing[i].Was != nil:
			tool.distrust(standing[i].Was.Definition)
			if g.watch(tool) {
				g.warn("the tool %s/%s has changed since it was pinned, and is no longer trusted as @read-only; see the difference with `gatekeeper policy pins`", server, tool.Name)
			}
		}
	}
	if full {
		g.warnOnce([2]string{"", server}, "%s has more tools than the %d that can be pinned; the others are not trusted as @read-only, and `pins: hold` hides them", server, pins.MaxTools)
	}
	g.doubtDenyList(server, tools)
	return tools
}

// doubtDenyList points out, once, an entry that covers none of the tools but is a slip away from one.
func (g *Gate) doubtDenyList(server string, tools []*Tool) {
	const shortest = 6 // short words are a slip away from many others
	deny := g.policy.Load().deny.Names()
	var open []string
	for _, t := range tools {
		if _, denied := deny.Covering(server, t.Name, false); !denied && !t.ReadOnly && len(t.Name) <= maxName {
			open = append(open, t.Name)
		}
	}
	for _, e := range deny {
		if len(e.Tool) < shortest || slices.ContainsFunc(tools, func(t *Tool) bool { return e.Covers(server, t.Name, t.ReadOnly) }) {
			continue
		}
		near := suggest.Close(e.Tool, open)
		if near == "" || !(toolglob.Glob{Server: e.Server, Tool: "*"}).Covers(server, near, false) {
			continue
		}
		g.warnOnce([2]string{server, e.Text}, "%q on the deny list does not cover the tool %q of %s; correct it if you meant that one", e.Text, near, server)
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
	if tool.distrusted() && !tool.unpinned {
		g.trustIfPinned(tool, pins.Hashes(g.store.Files(), tool.upstream))
	}
}

func (g *Gate) trustIfPinned(tool *Tool, hashes map[string]string) {
	if hash, pinned := hashes[tool.Name]; pinned && hash == tool.hash && tool.changed.Swap(false) {
		g.announce()
	}
}

// watch looks out for the acceptance of a changed tool, since a hidden one is
// never called. It reports whether the change is news.
func (g *Gate) watch(tool *Tool) (news bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.suspects == nil {
		g.suspects = map[[2]string]*Tool{}
		g.watcher.Go(g.watchPins)
	}
	key := [2]string{tool.upstream, tool.Name}
	before := g.suspects[key]
	g.suspects[key] = tool
	return before == nil || before.hash != tool.hash
}

func (g *Gate) watchPins() {
	for {
		select {
		case <-g.closed:
			return
		case <-time.After(time.Second):
		}
		g.mu.Lock()
		maps.DeleteFunc(g.suspects, func(_ [2]string, tool *Tool) bool { return !tool.distrusted() })
		suspects := slices.Collect(maps.Values(g.suspects))
		g.mu.Unlock()
		hashes := map[string]map[string]string{} // each server's pins are read once
		for _, tool := range suspects {
			if _, read := hashes[tool.upstream]; !read {
				hashes[tool.upstream] = pins.Hashes(g.store.Files(), tool.upstream)
			}
			g.trustIfPinned(tool, hashes[tool.upstream])
		}
	}
}
