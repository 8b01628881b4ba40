// Package proxy stands between an MCP client and a server. It turns each call
// into an [enforce.Call], and forwards what the Gate allows as the bytes that
// arrived. It decides nothing itself, and does not translate between revisions.
//
// [ServeStdio] serves one client on a pair of streams, and a [Handler] serves
// many over HTTP. Behind either, the server is a process or a URL.
package proxy

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Server is an MCP server to stand in front of. It has a Command or a URL.
type Server struct {
	Name string // what lists, rules and records call it

	Command []string
	Env     []string // the process's whole environment
	Dir     string
	// Start, if set, starts the server in place of the proxy, such as in a sandbox. Command then only names it.
	Start func(Launch) (Process, error)

	URL     string      // streamable HTTP or the 2024-11-05 SSE transport, whichever it speaks
	Headers http.Header // sent with each request
	CAFile  string      // PEM certificates to trust beside the system's
	// Transport, if set, wraps the transport to URL, for example to sign requests.
	// It is only ever given requests for that URL's origin.
	Transport func(http.RoundTripper) http.RoundTripper

	// TransportFor and EnvFor, if set, give the server each caller's own identity. TransportFor wraps
	// Transport, once for each session. EnvFor adds to Env, or keeps the process from starting. A Handler
	// asks it again with each request, and ends a process that has another answer's environment.
	TransportFor func(caller string, next http.RoundTripper) http.RoundTripper
	EnvFor       func(caller string) ([]string, error)
}

// A Client is what is known of who calls. Any field may be empty.
type Client struct {
	Caller    string // as authenticated
	Run       string // the Gatekeeper-Run header
	Session   string // the HTTP session
	ToolUseID string // the agent's own id for the call
	Agent     string // the name that the client gives itself
}

// Options configure a proxy. Server, Gate and Run are required.
type Options struct {
	Server Server
	// Gate returns the Gate that judges a caller.
	Gate func(caller string) *enforce.Gate
	// Run returns the run that a call belongs to. It is called for each call, and
	// release once that call has ended. An error denies the call.
	Run func(Client) (run *enforce.Run, release func(), err error)
	// Traceparent, if set, returns the trace context to pass on with a call, or "".
	Traceparent func(task string, call *recorder.Record) string
	// BeforeForward, if set, may delay or fail each allowed tool call, to see how an
	// agent copes. It returns "" to forward the call, [recorder.StatusToolError] to
	// answer with a failure instead, or [recorder.StatusCrashed] to lose the server.
	// ctx ends if the client cancels the call or leaves.
	BeforeForward func(ctx context.Context, run *enforce.Run, call *recorder.Call) recorder.Status

	Log    zerolog.Logger // the zero Logger discards
	Stderr io.Writer      // gets what a server process logs; it must be safe for concurrent use

	MaxMessage int // in bytes; the default is 64 MiB
	MaxDepth   int // of a client's message; the default is 256

	tuning tuning
}

// tuning has the limits that only tests change.
type tuning struct {
	// serverStall is how long a server process may leave its input unread, with
	// more waiting, before it is ended as hung.
	serverStall time.Duration
	// clientStall is how long a client may take no bytes. One on HTTP is then
	// given up, so that it holds nothing up, and one on stdio is reported.
	clientStall time.Duration
	// slowReader is how long a client may take over a MiB of a response, while others wait for room.
	slowReader time.Duration
	// held bounds the bytes of all the messages that are kept for one purpose.
	held int
}

// Limits that are not configurable.
const (
	maxInFlight = 4096 // requests, and calls, in one conversation
	maxBatch    = 256
	maxName     = 1024
	serverDepth = 10000 // that of encoding/json
)

// A core is what all conversations with one server share.
type core struct {
	Options
	remote   *remote // nil for a process
	upstream string  // the command or URL, which tool pins are kept under

	buffers  wire.Pool
	scratch  sync.Pool
	idPrefix string
	lastID   atomic.Uint64
}

func newCore(o Options) (*core, error) {
	if o.Gate == nil || o.Run == nil {
		return nil, errors.New("proxy: Options need a Gate and a Run")
	}
	if (len(o.Server.Command) == 0) == (o.Server.URL == "") {
		return nil, errors.New("a server needs either a command or a URL")
	}
	if o.MaxMessage < 0 || o.MaxDepth < 0 || o.MaxDepth > serverDepth {
		return nil, errors.New("the size limit must be positive, and the depth limit from 1 to 10000")
	}
	o.MaxMessage = cmp.Or(o.MaxMessage, 64<<20)
	o.MaxDepth = cmp.Or(o.MaxDepth, 256)
	o.tuning.serverStall = cmp.Or(o.tuning.serverStall, 5*time.Minute)
	o.tuning.clientStall = cmp.Or(o.tuning.clientStall, 30*time.Second)
	o.tuning.slowReader = cmp.Or(o.tuning.slowReader, time.Second)
	o.tuning.held = cmp.Or(o.tuning.held, max(4*o.MaxMessage, 64<<20))
	if o.Stderr == nil {
		o.Stderr = io.Discard
	}
	o.Log = o.Log.With().Str("server", o.Server.Name).Logger()
	p := &core{
		Options:  o,
		upstream: cmp.Or(o.Server.URL, strings.Join(o.Server.Command, " ")),
		idPrefix: "gatekeeper-" + rand.Text()[:10] + "-",
	}
	var err error
	if o.Server.URL != "" {
		p.remote, err = newRemote(o.Server)
	}
	return p, err
}

// newID returns an id or token of our own, which no peer's will equal.
func (p *core) newID() []byte {
	return wire.Quote(p.idPrefix + strconv.FormatUint(p.lastID.Add(1), 10))
}

// A scratch is the memory to scan one message with.
type scratch struct {
	wire.Scanner
	message wire.Message
}

// scanner returns a scratch for a client's message if strict, else for a
// server's. Put it back in p.scratch after use.
func (p *core) scanner(strict bool) *scratch {
	s, _ := p.scratch.Get().(*scratch)
	if s == nil {
		s = new(scratch)
	}
	if s.Strict, s.MaxDepth = strict, serverDepth; strict {
		s.MaxDepth = p.MaxDepth
	}
	return s
}
