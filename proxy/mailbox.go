package proxy

import (
	"bytes"
	"sync"
)

// A mailbox is the sink of a session for what belongs to no request. It keeps
// a little for a client that has not opened its stream yet.
type mailbox struct {
	mu      sync.Mutex
	stream  *reply
	backlog [][]byte
	size    int
}

// attach makes stream the session's one, and ends the one before. For the
// 2024-11-05 transport, it starts with the endpoint to post to.
func (b *mailbox) attach(stream *reply, endpoint []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stream != nil {
		b.stream.answer(nil, frame{})
	}
	if endpoint != nil {
		stream.event([]byte("event: endpoint\n"), endpoint)
		stream.beatAfter(heartbeat)
	} else {
		stream.linger()
	}
	for _, message := range b.backlog {
		stream.send(message, frame{})
	}
	b.stream, b.backlog, b.size = stream, nil, 0
}

func (b *mailbox) send(message []byte, f frame) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.stream != nil && b.stream.send(message, f)
}

func (b *mailbox) keep(message []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stream != nil && b.stream.send(message, frame{}) {
		return
	}
	b.backlog, b.size = append(b.backlog, bytes.Clone(message)), b.size+len(message)
	for len(b.backlog) > 256 || b.size > 1<<20 {
		b.size -= len(b.backlog[0])
		b.backlog[0], b.backlog = nil, b.backlog[1:]
	}
}

// answer is for the 2024-11-05 transport, where responses too go on the one stream.
func (b *mailbox) answer(message []byte, _ frame) {
	if message != nil {
		b.send(message, frame{})
	}
}

func (b *mailbox) linger() {}
