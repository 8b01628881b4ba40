package proxy

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A scope says who shares a relay's ids.
type scope int

const (
	oneStream  scope = iota // one client on one connection, which must keep its own ids apart
	oneSession              // one client's concurrent POSTs
	manyClients
)

// A relay pairs requests with their responses on one link.
type relay struct {
	*conversation
	link  link
	scope scope
	home  sink // for what belongs to no request

	// The conversation's lock guards the rest.
	open   map[string]*exchange // by the key of the id that the server sees
	tokens map[string]*exchange // by the key of the progress token that the server sees
	// spent has the ids of requests that were given up, but may yet be answered.
	// A request that reuses one is renamed, or it would get that answer unjudged.
	spent   map[string]struct{}
	renamed int  // open exchanges with a newID
	serial  int  // of the last exchange
	listed  bool // among its conversation's relays

	owed  int           // responses that the server awaits from the client
	asked chan struct{} // if not nil, closed when owed rises
}

// lose ends the conversation, as its server has gone.
func (r *relay) lose(reason string) {
	if _, returned := r.home.(*stdio); !returned { // ServeStdio returns it
		r.Log.Warn().Msg(reason)
	}
	r.close(unavailable(reason), recorder.StatusCrashed)
}

// begin opens an exchange for a request.
func (r *relay) begin(from *peer, m *wire.Message, private func(*wire.Message)) (*exchange, *fault) {
	x := &exchange{
		terms: terms{
			relay: r, from: from, method: m.Method, private: private,
			firstPage: wire.IsNull(m.Cursor), wantsLogs: m.LogLevel != nil, wantsTask: !wire.IsNull(m.Task),
		},
		ids:      ids{key: wire.Key(m.ID), tokenKey: wire.Key(m.MetaToken)},
		standing: standing{sink: from.sink},
	}
	x.id, x.openKey = append(x.shortID[:0], m.ID...), x.key
	stated := wire.String(m.MetaVersion)
	if stated == "" && from.streamable {
		stated = from.header.Get(headerVersion)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	x.revision = cmp.Or(stated, r.revision)
	if r.closed != nil {
		return nil, r.closed
	}
	if r.exchanges >= maxInFlight {
		return nil, &fault{code: codeBusy, text: fmt.Sprintf("%d requests await the server's answer, which is the limit", maxInFlight)}
	}
	other := r.find(x.key)
	if other != nil && r.scope == oneStream {
		if !other.cancelled {
			return nil, badRequest(wire.CodeInvalidRequest, "duplicate id: a request with this id is still in flight")
		}
		other.sink = nowhere{} // a late answer would be taken for this request's
	}
	if _, spent := r.spent[x.key]; spent || r.open[x.key] != nil {
		x.newID = r.newID()
		x.openKey = wire.Key(x.newID)
		r.renamed++
	}
	if x.tokenKey != "" {
		x.token = bytes.Clone(m.MetaToken)
		if r.tokens[x.tokenKey] != nil && r.scope != oneStream {
			x.newToken = r.newID()
			x.tokenKey = wire.Key(x.newToken)
		}
		if r.tokens == nil {
			r.tokens = map[string]*exchange{}
		}
		r.tokens[x.tokenKey] = x
	}
	if !r.listed {
		r.listed, r.relays[r] = true, struct{}{}
	}
	r.serial++
	r.exchanges++
	x.serial = r.serial
	if r.open == nil {
		r.open = map[string]*exchange{}
	}
	r.open[x.openKey], x.open = x, true
	return x, nil
}

// find returns an open exchange by the client's id, a live one if there is one.
func (r *relay) find(key string) *exchange {
	found := r.open[key]
	if r.renamed > 0 && (found == nil || found.cancelled) {
		for _, x := range r.open {
			if x.key == key && (found == nil || !x.cancelled) {
				found = x
			}
		}
	}
	return found
}

// remove reports whether x was still open. The caller holds r.mu.
func (r *relay) remove(x *exchange, unanswered bool) bool {
	if !x.open {
		return false
	}
	delete(r.open, x.openKey)
	x.open = false
	if x.tokenKey != "" && r.tokens[x.tokenKey] == x {
		delete(r.tokens, x.tokenKey)
	}
	r.exchanges--
	if len(r.open) == 0 && r.scope != oneStream {
		r.listed = false
		delete(r.relays, r)
	}
	if x.unlisten != nil {
		x.unlisten()
	}
	if x.parked != nil {
		x.parked.Stop()
	}
	if x.newID != nil {
		r.renamed--
	} else if unanswered && x.sent {
		r.spend(x.key)
	}
	return true
}

func (r *relay) spend(key string) {
	if r.spent == nil {
		r.spent = map[string]struct{}{}
	}
	for old := range r.spent {
		if len(r.spent) < 4*maxInFlight {
			break
		}
		delete(r.spent, old)
	}
	r.spent[key] = struct{}{}
}
