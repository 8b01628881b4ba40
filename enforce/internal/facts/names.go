package facts

import (
	"strings"
	"sync"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

const (
	maxNames    = 1024
	maxNameSize = 192 // bytes of a tool's name and a key together
)

// Names remembers what tools' argument names mean, since calls and rows of data
// repeat them. Without it, a call with many rows takes several times as long.
// It is safe for concurrent use. A nil Names remembers nothing.
type Names struct {
	mu    sync.Mutex
	known map[string]name // by the key as it was written, a line feed, and the tool
}

// A name is what a key says of its argument.
type name struct {
	key  string // folded, without separators
	role role
}

// of returns the meaning of a key, which is given as a JSON string.
func (n *Names) of(tool string, key []byte) name {
	if n == nil || len(key)+len(tool) >= maxNameSize {
		return nameOf(tool, key)
	}
	// JSON has no raw line feed in a string, so no two pairs give the same text.
	pair := append(append(append(make([]byte, 0, maxNameSize), key...), '\n'), tool...)
	n.mu.Lock()
	defer n.mu.Unlock()
	found, ok := n.known[string(pair)]
	if !ok {
		if n.known == nil || len(n.known) >= maxNames {
			n.known = map[string]name{}
		}
		found = nameOf(tool, key)
		n.known[string(pair)] = found
	}
	return found
}

func nameOf(tool string, raw []byte) name {
	key := strings.ReplaceAll(strings.ReplaceAll(jsonwalk.Fold(jsonwalk.Unquote(raw)), "_", ""), "-", "")
	return name{key, roleOf(key, tool)}
}
