package proxy

import (
	"bytes"
	"sync"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// A gather is the sink of a batch. Its members go to the server one by one,
// since each has a decision of its own, and their responses go back as one array.
type gather struct {
	sink
	limit int

	mu      sync.Mutex
	missing int
	array   []byte
}

func (g *gather) answer(message []byte, _ frame) {
	g.mu.Lock()
	if len(g.array)+len(message) > g.limit {
		why := unavailable("the responses to this batch pass the size limit; send its requests one by one")
		message = wire.Failure(wire.SketchOf(message).ID(), why.object())
	}
	if message != nil {
		g.array = append(append(g.array, ','), bytes.TrimSpace(message)...)
	}
	g.missing--
	array, complete := g.array, g.missing == 0
	g.mu.Unlock()
	if !complete {
		return
	}
	if array != nil {
		array = append(array, ']')
		array[0] = '['
	}
	g.sink.answer(array, frame{})
}
