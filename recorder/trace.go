package recorder

import (
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A trace holds a part's calls while its bundle is built. A proxy does that as
// it runs, so the entries are small, hold no pointers and never move.
type trace struct {
	pages  [][]entry
	names  []string
	nameOf map[string]uint16
}

// An entry is a [witness.Call] in 32 bytes.
type entry struct {
	args, result                  [8]byte
	latencyMS, costMicros, tokens uint32
	name                          uint16
	check                         witness.Check
}

// add appends an entry, and returns it for its result to be filled in.
// Names past a bundle's limit of calls wrap round, and such a trace is refused anyway.
func (t *trace) add(name string, e entry) *entry {
	const pageSize = 1024
	known := false
	if e.name, known = t.nameOf[name]; !known {
		e.name = uint16(len(t.names))
		t.names, t.nameOf[name] = append(t.names, name), e.name
	}
	if len(t.pages) == 0 || len(t.pages[len(t.pages)-1]) == pageSize {
		t.pages = append(t.pages, make([]entry, 0, pageSize))
	}
	page := &t.pages[len(t.pages)-1]
	*page = append(*page, e)
	return &(*page)[len(*page)-1]
}

func (t *trace) calls(yield func(witness.Call) bool) {
	for _, page := range t.pages {
		for _, e := range page {
			if !yield(witness.Call{
				Action: t.names[e.name], Check: e.check, ArgsHash: e.args, ResultHash: e.result,
				LatencyMS: e.latencyMS, CostMicros: e.costMicros, Tokens: e.tokens,
			}) {
				return
			}
		}
	}
}
