package pins

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// An Entry is one entry of `policy pins --json`.
type Entry struct {
	Server      string       `json:"server"`
	Upstream    string       `json:"upstream"`
	Tool        string       `json:"tool"`
	Hash        string       `json:"hash"`
	Pinned      time.Time    `json:"pinned"`
	Changed     bool         `json:"changed"`
	Differences []Difference `json:"differences"`
	Unreviewed  bool         `json:"unreviewed,omitzero"` // it has never been accepted
	Invisible   []string     `json:"invisible,omitempty"` // see [Sighting.Invisible]
	Of          *Server      `json:"-"`
}

// Entries returns every pinned tool, by server and then by name.
func Entries(files recorder.Files) ([]Entry, error) {
	servers, err := List(files)
	slices.SortStableFunc(servers, func(a, b *Server) int { return strings.Compare(a.Name, b.Name) })
	tools := []Entry{}
	for _, s := range servers {
		for _, name := range slices.Sorted(maps.Keys(s.Tools)) {
			pin := s.Tools[name]
			tools = append(tools, Entry{
				Server: s.Name, Upstream: s.Upstream, Tool: name, Hash: pin.Pinned.Hash, Pinned: pin.Pinned.Time, Of: s,
				Changed: pin.Changed != nil, Differences: append([]Difference{}, pin.Differences()...),
				Unreviewed: pin.Pinned.Hash == "", Invisible: cmp.Or(pin.Changed, &pin.Pinned).Invisible(),
			})
		}
	}
	return tools, err
}
