package main

import (
	"errors"
	"flag"
	"io"
	"net/http"
	"net/http/httputil"
	"os"
	"os/exec"
	"sync"
)

func relay(args []string) error { return proxyCommand(args, relayStdio, relayHTTP) }

// proxyCommand reads the flags of a proxy, and runs it on one transport.
func proxyCommand(args []string, onStdio func(argv []string) error, onHTTP func(addr, to string) error) error {
	fs := flag.NewFlagSet("proxy", flag.ContinueOnError)
	addr := fs.String("http", "", "listen on `ADDR`")
	to := fs.String("to", "", "forward to this loopback `URL`")
	switch err := fs.Parse(args); {
	case err != nil:
		return err
	case *addr != "" && *to != "" && fs.NArg() == 0:
		return onHTTP(*addr, *to)
	case *addr == "" && *to == "" && fs.NArg() > 0:
		return onStdio(fs.Args())
	}
	return errors.New("give either -http ADDR -to URL or -- and a command")
}

func relayStdio(argv []string) error {
	cmd, stdin, stdout, err := start(argv)
	if err != nil {
		return err
	}
	// os.Stdin blocks in the kernel while exec's pipes use Go's poller. That
	// mix stalls messages larger than a pipe by about 10 ms, so make the
	// pipes block too, which Fd does.
	for _, pipe := range []any{stdin, stdout} {
		if f, ok := pipe.(*os.File); ok {
			f.Fd()
		}
	}
	go func() {
		_, _ = copyBytes(stdin, os.Stdin), stdin.Close() // the server's exit tells of a fault
	}()
	return errors.Join(copyBytes(os.Stdout, stdout), cmd.Wait())
}

// start runs a command with pipes to its standard input and output.
func start(argv []string) (cmd *exec.Cmd, stdin io.WriteCloser, stdout io.ReadCloser, err error) {
	cmd = exec.Command(argv[0], argv[1:]...)
	cmd.Stderr = os.Stderr
	if stdin, err = cmd.StdinPipe(); err != nil {
		return nil, nil, nil, err
	}
	if stdout, err = cmd.StdoutPipe(); err != nil {
		return nil, nil, nil, err
	}
	return cmd, stdin, stdout, cmd.Start()
}

// copyBytes copies through user space, as any proxy that looks at the bytes
// must. The wrappers hide ReadFrom and WriteTo, which could use splice.
func copyBytes(dst io.Writer, src io.Reader) error {
	_, err := io.CopyBuffer(struct{ io.Writer }{dst}, struct{ io.Reader }{src}, make([]byte, bufferSize))
	return err
}

func relayHTTP(addr, to string) error {
	target, err := parseLoopback(to)
	if err != nil {
		return err
	}
	proxy := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host, r.Out.Host = target.Scheme, target.Host, ""
		},
		Transport:  pooledTransport(),
		BufferPool: new(copyBuffers),
	}
	return listenAndServe(addr, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Otherwise a quick reply makes the server close the request body
		// under the transport, which then drops the upstream connection.
		_ = http.NewResponseController(w).EnableFullDuplex()
		proxy.ServeHTTP(w, r)
	}))
}

// copyBuffers is an httputil.BufferPool.
type copyBuffers struct{ pool sync.Pool }

func (c *copyBuffers) Get() []byte {
	if b, ok := c.pool.Get().(*[bufferSize]byte); ok {
		return b[:]
	}
	return make([]byte, bufferSize)
}

func (c *copyBuffers) Put(b []byte) { c.pool.Put((*[bufferSize]byte)(b)) }
