package proxy

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	maxTools = 100_000 // well past the pins, as annotations also hold back a tool that has none
	maxPages = 1000
	// A definition is trusted for its ttlMs, within these bounds. The lower one
	// keeps a ttlMs of 0 from costing a list for each call.
	minToolAge = 10 * time.Second
	maxToolAge = 5 * time.Minute
	// A call waits fetchWait for the list, and is then judged without a definition.
	fetchWait    = 15 * time.Second
	fetchTimeout = 2 * time.Minute
	// A tool that the last list lacked is looked for again after this long.
	refetchAfter = time.Second
)

// A tool is what the server has said of one of its tools.
type tool struct {
	definition *enforce.Tool
	mirrored   []mcp.ParamHeaderBinding // the arguments that travel as headers too
	expires    time.Time
}

// A catalog has the definitions that calls are judged with. The conversation's lock guards it.
type catalog struct {
	tools   map[string]*tool
	changed <-chan struct{} // the Gate's, when they were reviewed
	fetch   *fetch
	fetched time.Time
	// Of the list that the client is reading.
	listed, shown int
}

func (c *catalog) forget() { c.tools, c.fetched = nil, time.Time{} }

// follow forgets definitions that were reviewed under an earlier policy.
func (c *catalog) follow(changed <-chan struct{}) {
	if c.changed != changed {
		c.forget()
		c.changed = changed
	}
}

// A fetch is a tools/list of our own, over all pages.
type fetch struct {
	tools map[string]*tool
	until time.Time
	done  chan struct{}
}

// lookUp returns a tool's definition, or a fetch to wait for, or neither if the call can do without.
func (x *exchange) lookUp(name string, m *wire.Message) (*tool, *fetch) {
	r := x.relay
	gate := r.Gate(r.caller)
	changed, needed := gate.Changed(), gate.NeedsDefinitions() || x.mirrorsArguments()
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &r.catalog
	c.follow(changed)
	t := c.tools[name]
	if !needed {
		return t, nil
	}
	now := time.Now()
	if t != nil && now.Before(t.expires) {
		return t, nil
	}
	if now.Sub(c.fetched) < refetchAfter {
		return nil, nil
	}
	if c.fetch == nil {
		c.fetch = &fetch{tools: map[string]*tool{}, until: now.Add(fetchWait), done: make(chan struct{})}
		go r.fetchTools(c.fetch, x.from, x.revision, protocolMeta(m))
	}
	return nil, c.fetch
}

// wait reports false if interrupt came before the end of the wait.
func (f *fetch) wait(ctx context.Context, interrupt <-chan struct{}) bool {
	select {
	case <-f.done:
	case <-ctx.Done():
	case <-time.After(time.Until(f.until)):
	case <-interrupt:
		return false
	}
	return true
}

func (c *conversation) fetched(f *fetch, name string) *tool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return f.tools[name]
}

// protocolMeta returns the _meta that a request of our own needs beside m, or nil.
func protocolMeta(m *wire.Message) []byte {
	if m.MetaVersion == nil {
		return nil
	}
	meta := fmt.Appendf(nil, `{%q:%s`, wire.KeyVersion, m.MetaVersion)
	if m.MetaCapabilities != nil {
		meta = fmt.Appendf(meta, `,%q:%s`, wire.KeyCapabilities, m.MetaCapabilities)
	}
	if m.MetaClient != nil {
		meta = fmt.Appendf(meta, `,%q:%s`, wire.KeyClient, m.MetaClient)
	}
	return append(meta, '}')
}

func (r *relay) fetchTools(f *fetch, caller *peer, revision string, meta []byte) {
	ctx, cancel := context.WithTimeout(r.ctx, fetchTimeout)
	defer cancel()
	from := &peer{ctx: ctx, client: caller.client, sink: caller.sink, header: http.Header{}}
	if stated := caller.mirrored().Get(headerVersion); stated != "" {
		from.header.Set(headerVersion, stated)
	}
	if isStateless(revision) {
		from.header.Set(headerMethod, methodList)
	}
	var cursor []byte
	seen := map[string]bool{}
	for range maxPages {
		params := []byte("{}")
		if meta != nil {
			params = fmt.Appendf(nil, `{"_meta":%s}`, meta)
		}
		if cursor != nil {
			params = wire.Splice(params, wire.Set(params, nil, "cursor", cursor))
		}
		next := r.fetchPage(f, from, params)
		if wire.IsNull(next) || seen[string(next)] { // an empty string is a cursor like any other
			break
		}
		cursor, seen[string(next)] = next, true
	}
	r.mu.Lock()
	if r.catalog.fetch = nil; r.catalog.tools != nil || len(f.tools) == 0 {
		r.catalog.fetched = time.Now()
	}
	r.mu.Unlock()
	close(f.done)
}

// fetchPage returns the cursor of the next page.
func (r *relay) fetchPage(f *fetch, from *peer, params []byte) []byte {
	m := r.keep(wire.Request(r.newID(), methodList, params))
	next := make(chan []byte, 1)
	x, why := r.begin(from, m, func(response *wire.Message) {
		if response == nil || response.Result == nil || response.Unclear != nil {
			r.Log.Warn().Msg("the server did not list its tools, so calls are judged without their definitions")
			next <- nil
			return
		}
		r.review(response, f)
		next <- bytes.Clone(response.NextCursor)
	})
	if why != nil {
		return nil
	}
	defer context.AfterFunc(from.ctx, func() { x.abort(nil, recorder.StatusTimeout) })()
	x.forward(outgoing{message: m})
	return <-next
}

// review puts a page of tools in the catalog. It returns the list without those
// that the client is not to see, and how many there were and are.
func (c *conversation) review(m *wire.Message, f *fetch) (visible []byte, listed, shown int) {
	if !wire.IsBatch(m.Tools) {
		return nil, 0, 0
	}
	gate, age := c.Gate(c.caller), maxToolAge
	changed := gate.Changed()
	if m.TTL != nil {
		age = max(time.Duration(min(integer(m.TTL), int(maxToolAge/time.Millisecond)))*time.Millisecond, minToolAge)
	}
	expires := time.Now().Add(age)
	var entries []json.RawMessage
	list := jsonwalk.New(m.Tools)
	list.Array(func() { entries = append(entries, bytes.Clone(list.Raw())) })
	definitions := gate.Review(c.upstream, c.Server.Name, entries)
	page := make([]*tool, 0, len(entries))
	visible = wire.Filter(m.Tools, func(entry []byte) bool {
		definition := definitions[listed]
		page = append(page, &tool{definition, mirroredArguments(entry), expires})
		if listed++; gate.Hides(c.Server.Name, definition) {
			return false
		}
		shown++
		return true
	})

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.catalog.follow(changed); c.catalog.tools == nil || len(c.catalog.tools) >= maxTools {
		c.catalog.tools = map[string]*tool{}
	}
	for _, t := range page[:min(len(page), maxTools)] {
		if c.catalog.tools[t.definition.Name] = t; f != nil && len(f.tools) < maxTools {
			f.tools[t.definition.Name] = t
		}
	}
	return visible, listed, shown
}

// filterTools hides from a page of the client's list the tools that can never be called.
func (x *exchange) filterTools(m *wire.Message) (edits []wire.Edit) {
	r := x.relay
	visible, listed, shown := r.review(m, nil)
	r.mu.Lock()
	c := &r.catalog
	if x.firstPage {
		c.listed, c.shown = 0, 0
	}
	c.listed += listed
	c.shown += shown
	allHidden := wire.IsNull(m.NextCursor) && c.listed > 0 && c.shown == 0
	r.mu.Unlock()
	if allHidden {
		r.Gate(r.caller).HiddenAll(r.Server.Name)
	}
	if shown < listed {
		edits = append(edits, wire.Edit{Old: m.Tools, New: visible})
	}
	if (shown < listed || r.caller != "") && (m.CacheScope != nil || isStateless(x.revision)) && wire.IsObject(m.Result) {
		edits = append(edits, wire.Set(m.Result, m.CacheScope, "cacheScope", []byte(`"private"`)))
	}
	return edits
}

// announce tells a client each time that the policy may have changed its list
// of tools, until ctx ends. subscription is nil in revisions with a handshake.
func (c *conversation) announce(ctx context.Context, changed <-chan struct{}, to sink, subscription []byte) {
	var params []byte
	if subscription != nil {
		params = fmt.Appendf(nil, `{"_meta":{%q:%s}}`, wire.KeySubscription, subscription)
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-changed:
		}
		changed = c.Gate(c.caller).Changed()
		c.mu.Lock()
		agreed := c.revision != ""
		c.mu.Unlock()
		// A client that has opened a stream is ready for it. One on stdio is after the handshake.
		if _, opened := to.(*reply); opened || agreed || subscription != nil {
			to.send(wire.Request(nil, noteToolsChanged, params), frame{})
		}
	}
}
