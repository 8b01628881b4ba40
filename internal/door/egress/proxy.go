package egress

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// maxHeader is the most bytes of a request's line and headers.
const maxHeader = 64 << 10

// Serve answers on a sandbox's proxy and forwarded ports until ctx ends, and returns when no call is open.
func (d *Door) Serve(ctx context.Context, ways sandbox.Ways) {
	var serving sync.WaitGroup
	for _, port := range ways.Ports {
		serving.Go(func() {
			sandbox.Accept(ctx, port, func(client net.Conn) {
				if server, err := d.Dial(ctx, port.Host); err == nil { // the journal says why not
					tunnel(ctx, client, server)
				}
			})
		})
	}
	transport := d.Transport(ctx)
	defer transport.CloseIdleConnections()
	quiet := log.New(io.Discard, "", 0) // the agent has the terminal
	forward := &httputil.ReverseProxy{
		Transport: transport, ErrorLog: quiet, FlushInterval: -1, BufferPool: &buffers{},
		Rewrite:      func(r *httputil.ProxyRequest) { r.Out.URL.RawQuery = r.In.URL.RawQuery },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) { refuse(w, err) },
	}
	var open atomic.Int32
	server := &http.Server{
		ErrorLog: quiet, MaxHeaderBytes: maxHeader, ReadHeaderTimeout: 30 * time.Second, IdleTimeout: time.Minute,
		BaseContext: func(net.Listener) context.Context { return ctx },
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			defer open.Add(-1)
			if open.Add(1) > sandbox.MaxConnections {
				http.Error(w, "gatekeeper: the sandbox has as many connections open as it may", http.StatusServiceUnavailable)
				return
			}
			switch to, err := target(r); {
			case err != nil:
				http.Error(w, "gatekeeper: "+err.Error(), http.StatusBadRequest)
			case r.Method == http.MethodConnect:
				d.open(ctx, w, to)
			default:
				forward.ServeHTTP(w, r)
			}
		}),
	}
	context.AfterFunc(ctx, func() { server.Close() })
	_ = server.Serve(ways.Proxy) // without it there is no network, which is safe
	serving.Wait()
	d.awaitVerdicts()
}

func (d *Door) awaitVerdicts() {
	d.mu.Lock()
	var open []*verdict
	for _, v := range d.known {
		open = append(open, v)
	}
	d.mu.Unlock()
	for _, v := range open {
		<-v.reached
	}
}

// Transport returns one that reaches no more than the sandbox can, until ctx ends.
func (d *Door) Transport(ctx context.Context) *http.Transport {
	return &http.Transport{
		DisableCompression: true, IdleConnTimeout: 4 * time.Second, MaxIdleConnsPerHost: 32,
		DialContext: func(_ context.Context, _, address string) (net.Conn, error) {
			to, err := sandbox.ParseHost(address)
			if err != nil {
				return nil, err
			}
			return d.Dial(ctx, to)
		},
	}
}

// target returns where a request to a proxy is to go.
func target(r *http.Request) (sandbox.Host, error) {
	port := r.URL.Port()
	switch {
	case r.Method == http.MethodConnect && port != "" && r.URL.Scheme == "":
	case r.Method != http.MethodConnect && r.URL.Scheme == "http":
		port = cmp.Or(port, "80")
	case r.Method != http.MethodConnect && r.URL.Scheme == "https": // as axios sends it
		port = cmp.Or(port, "443")
	default:
		return sandbox.Host{}, errors.New("this is the sandbox's proxy, which takes CONNECT HOST:PORT, or a request for a whole URL of HTTP")
	}
	to, err := sandbox.ParseHost(net.JoinHostPort(r.URL.Hostname(), port))
	if err == nil && to.Port == 0 {
		err = errors.New("the request names no port")
	}
	return to, err
}

func refuse(w http.ResponseWriter, err error) {
	status := http.StatusBadGateway
	if _, refused := errors.AsType[refusal](err); refused {
		status = http.StatusForbidden
	}
	http.Error(w, "gatekeeper: "+err.Error(), status)
}

// open answers CONNECT. A client may close its sending side early, so the request's context does not count.
func (d *Door) open(ctx context.Context, w http.ResponseWriter, to sandbox.Host) {
	server, err := d.Dial(ctx, to)
	if err != nil {
		w.Header().Set("Connection", "close") // what follows was meant for the tunnel
		refuse(w, err)
		return
	}
	defer server.Close()
	client, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer client.Close()
	early, _ := buffered.Peek(buffered.Reader.Buffered()) // they are there
	_, answering := io.WriteString(client, "HTTP/1.1 200 Connection established\r\n\r\n")
	if _, err := server.Write(early); err == nil && answering == nil {
		tunnel(ctx, client, server)
	}
}

// tunnel copies both ways until both have ended, or one fails.
func tunnel(ctx context.Context, client, server net.Conn) {
	cut := func() { client.Close(); server.Close() }
	defer cut()
	defer context.AfterFunc(ctx, cut)()
	end := func(to net.Conn, err error) {
		if half, ok := to.(interface{ CloseWrite() error }); err != nil || !ok || half.CloseWrite() != nil {
			cut()
		}
	}
	var up sync.WaitGroup
	up.Go(func() {
		_, err := io.Copy(server, client) // what the sandbox sends gets no large buffer
		end(server, err)
	})
	end(client, pour(client, server))
	up.Wait()
}

// maxPiece is the most bytes that are copied at once. Each piece wakes the processes on
// both sides, so a fast download goes about a third faster in large ones than through splice.
const maxPiece = 4 << 20

// pour is io.Copy with a buffer that grows only while the source keeps filling it.
func pour(to io.Writer, from io.Reader) error {
	buffer := make([]byte, 16<<10)
	for {
		n, reading := from.Read(buffer)
		if n > 0 {
			if _, err := to.Write(buffer[:n]); err != nil {
				return err
			}
		}
		if errors.Is(reading, io.EOF) {
			return nil
		} else if reading != nil {
			return reading
		}
		if n == len(buffer) && n < maxPiece {
			buffer = make([]byte, 4*n)
		}
	}
}

// buffers are for plain HTTP. Only the pages that a download fills take memory.
type buffers struct{ pool sync.Pool }

func (b *buffers) Get() []byte {
	if buffer, ok := b.pool.Get().(*[]byte); ok {
		return *buffer
	}
	return make([]byte, maxPiece)
}

func (b *buffers) Put(buffer []byte) { b.pool.Put(&buffer) }
