package proxy

import (
	"context"
	"net/http"
	"time"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// A sink takes messages to a client. It does not keep their bytes.
type sink interface {
	// send writes a message that is not an answer, and reports whether it could.
	send(message []byte, f frame) bool
	// answer ends one request. message is nil if the request gets no response.
	answer(message []byte, f frame)
	// linger says that the answer will take long, so the client must be kept waiting.
	linger()
}

// A frame is what HTTP wraps a message in. Other transports ignore it.
type frame struct {
	status    int    // 0 for the usual one
	head      []byte // the SSE fields that came with it
	resumable bool   // the server may send it again
}

// nowhere is the sink of a client that has gone.
type nowhere struct{}

func (nowhere) send([]byte, frame) bool { return false }
func (nowhere) answer([]byte, frame)    {}
func (nowhere) linger()                 {}

// A link takes messages to the server, and hands what comes back to [relay.receive].
type link interface {
	// send does not keep the message's bytes. If it fails, it ends the exchange.
	send(outgoing)
	// close gives the server about grace to end by itself.
	close(grace time.Duration)
}

// An outgoing is a message on its way to the server.
type outgoing struct {
	data        []byte        // with any edits made
	message     *wire.Message // as it arrived
	from        *peer
	exchange    *exchange // nil unless it is a request
	tool        *tool     // what it calls, if that is known
	traceparent string
}

// A peer is where a client's message came from.
type peer struct {
	ctx    context.Context // ends when the client has left
	client Client
	sink   sink
	header http.Header // nil on stdio
	// streamable is set on streamable HTTP, whose headers repeat parts of the body.
	streamable bool
	reply      *reply // set where an HTTP server's response is mirrored
}
