package main

import (
	"bytes"
	"crypto/rand"
	"flag"
	"net/http"
	"os"
	"strconv"
	"sync"
)

const (
	initializeResult = `{"protocolVersion":"` + protocolVersion + `","capabilities":{"tools":{}},` +
		`"serverInfo":{"name":"bench","version":"1"}}`
	toolsListResult = `{"tools":[{"name":"echo","description":"Returns its text.","inputSchema":` +
		`{"type":"object","properties":{"text":{"type":"string"}},"required":["text"]}}]}`
)

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func getBuffer() *bytes.Buffer {
	b := buffers.Get().(*bytes.Buffer)
	b.Reset()
	return b
}

func serve(args []string) error {
	fs := flag.NewFlagSet("serve", flag.ContinueOnError)
	addr := fs.String("http", "", "serve streamable HTTP at `ADDR`/mcp instead of stdio")
	if err := fs.Parse(args); err != nil {
		return err
	}
	if *addr == "" {
		return serveStdio()
	}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /mcp", servePost) // no GET stream: the mux answers 405
	mux.HandleFunc("DELETE /mcp", func(http.ResponseWriter, *http.Request) {})
	return listenAndServe(*addr, mux)
}

func serveStdio() error {
	var out bytes.Buffer
	sc := newLineScanner(os.Stdin)
	for sc.Scan() {
		out.Reset()
		if answer(&out, sc.Bytes()); out.Len() == 0 {
			continue
		}
		if _, err := os.Stdout.Write(out.Bytes()); err != nil {
			return err
		}
	}
	return sc.Err()
}

func servePost(w http.ResponseWriter, r *http.Request) {
	in, out := getBuffer(), getBuffer()
	defer buffers.Put(in)
	defer buffers.Put(out)
	if _, err := in.ReadFrom(http.MaxBytesReader(w, r.Body, maxMessage)); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	method := answer(out, in.Bytes())
	if out.Len() == 0 {
		w.WriteHeader(http.StatusAccepted)
		return
	}
	if method == `"initialize"` {
		w.Header().Set("Mcp-Session-Id", rand.Text())
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(out.Len()))
	_, _ = w.Write(out.Bytes()) // the client reports a reply that it did not get
}

// answer writes the reply to msg, if it is a request, as one line. It returns
// the method as it stands in the message, with its quotes.
func answer(out *bytes.Buffer, msg []byte) string {
	id, method := member(msg, "id"), string(member(msg, "method"))
	if id == nil || method == "" {
		return method
	}
	out.WriteString(`{"jsonrpc":"2.0","id":`)
	out.Write(id)
	switch method {
	case `"initialize"`:
		out.WriteString(`,"result":` + initializeResult)
	case `"ping"`:
		out.WriteString(`,"result":{}`)
	case `"tools/list"`:
		out.WriteString(`,"result":` + toolsListResult)
	case `"tools/call"`:
		params := member(msg, "params")
		text := member(params, "arguments", "text")
		if string(member(params, "name")) != `"echo"` || len(text) == 0 || text[0] != '"' {
			out.WriteString(`,"error":{"code":-32602,"message":"want tool echo with a string argument text"}`)
			break
		}
		out.WriteString(`,"result":{"content":[{"type":"text","text":`)
		out.Write(text)
		out.WriteString(`}]}`)
	default:
		out.WriteString(`,"error":{"code":-32601,"message":"method not found"}`)
	}
	out.WriteString("}\n")
	return method
}
