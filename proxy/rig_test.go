package proxy_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// patience bounds every wait, and is long enough for a busy machine.
const patience = time.Minute

const (
	handshake = "2025-11-25"
	stateless = "2026-07-28"
)

// TestMain also lets this binary be a server process whose part the test plays, over a socket.
func TestMain(m *testing.M) {
	if address := os.Getenv("PUPPET"); address != "" {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			os.Exit(1)
		}
		go func() {
			_, _ = io.Copy(conn, os.Stdin)
			os.Exit(0)
		}()
		_, _ = io.Copy(os.Stdout, conn)
		os.Exit(3)
	}
	goleak.VerifyTestMain(m)
}

const testPack = `package test

deny contains {"rule": "path", "message": "not that one"} if input.args.path == "forbidden"
deny contains {"rule": "uri", "message": "not that one"} if input.args.uri == "mem://forbidden"
confirm contains {"rule": "ask", "message": "ask first"} if input.tool == "gated"
withhold contains {"rule": "internal", "message": "internal"} if contains(json.marshal(input.result), "INTERNAL")
`

// A rig is a Gate with a run, and the options of a proxy that uses them.
type rig struct {
	*testing.T
	store   *recorder.Store
	gate    *enforce.Gate
	policy  enforce.Policy
	options proxy.Options
	http    proxy.HTTPOptions
	stderr  *syncBuffer
	users   atomic.Int64 // of the run
}

func newRig(t *testing.T, change ...func(*enforce.Policy)) *rig {
	t.Helper()
	r := &rig{T: t, stderr: &syncBuffer{}}
	pack := filepath.Join(t.TempDir(), "test.rego")
	r.must(os.WriteFile(pack, []byte(testPack), 0o600))
	r.policy = enforce.Policy{Deny: []string{"banned*"}, Packs: []rego.Source{{Ref: pack}}}
	for _, f := range change {
		f(&r.policy)
	}
	var err error
	r.store, err = recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	r.must(err)
	r.gate, err = enforce.New(t.Context(), r.store, r.policy, enforce.Events{Warn: func(m string) { fmt.Fprintln(r.stderr, m) }})
	r.must(err)
	run, err := r.gate.Join("run", recorder.OwnerProxy)
	r.must(err)
	r.options = proxy.Options{
		Server: proxy.Server{Name: "mock"}, Stderr: r.stderr, Log: zerolog.New(r.stderr),
		Gate: func(string) *enforce.Gate { return r.gate },
		Run: func(proxy.Client) (*enforce.Run, func(), error) {
			r.users.Add(1)
			return run, func() { r.users.Add(-1) }, nil
		},
	}
	t.Cleanup(func() {
		if n := r.users.Load(); n != 0 {
			t.Errorf("%d calls never released their run", n)
		}
		if state, err := r.store.State("run"); err != nil && !errors.Is(err, recorder.ErrNoRun) {
			t.Error(err)
		} else if err == nil && len(state.Flights) > 0 {
			t.Errorf("%d calls have no result in the journal", len(state.Flights))
		}
		r.must(run.Close())
		r.gate.Close()
		r.must(r.store.Close())
		if t.Failed() {
			t.Log("stderr:\n", r.stderr)
		}
	})
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) equal(got, want any) {
	r.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.Fatalf("got  %.2000v\nwant %.2000v", got, want)
	}
}

// has checks that text contains each part, or does not if the part starts with "!".
func (r *rig) has(text string, parts ...string) {
	r.Helper()
	for _, part := range parts {
		if part, absent := strings.CutPrefix(part, "!"); strings.Contains(text, part) == absent {
			r.Fatalf("%.2000s\ncontains %s: got %v, want %v", text, part, absent, !absent)
		}
	}
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatal("gave up waiting until ", what)
		}
	}
}

// read returns the journal so far. Until its first record, the run does not exist.
func (r *rig) read() (list []*recorder.Record) {
	r.Helper()
	for record, err := range r.store.Records("run", 0) {
		if errors.Is(err, recorder.ErrNoRun) {
			return nil
		}
		r.must(err)
		list = append(list, record)
	}
	return list
}

func (r *rig) records(kind recorder.Type) []*recorder.Record {
	r.Helper()
	return slices.DeleteFunc(r.read(), func(record *recorder.Record) bool { return record.Type != kind })
}

// journal waits until the verdicts, statuses and rejections in the journal are these.
func (r *rig) journal(want string) {
	r.Helper()
	var got []string
	defer func() {
		if r.Failed() {
			r.Log("the journal has: ", got)
		}
	}()
	r.eventually("the journal has "+want, func() bool {
		got = nil
		for _, record := range r.read() {
			switch {
			case record.Call != nil:
				got = append(got, string(record.Call.Verdict))
			case record.Result != nil:
				got = append(got, string(record.Result.Status))
			case record.Reject != nil:
				got = append(got, "reject")
			}
		}
		return strings.Join(got, " ") == want
	})
}

func (r *rig) operator() enforce.Operator {
	return enforce.Operator{Store: r.store, Name: "operator", Via: "cli"}
}

// held waits for one request for approval, and returns its id.
func (r *rig) held() (id string) {
	r.Helper()
	r.eventually("a call is held", func() bool {
		list, err := r.operator().Pending()
		r.must(err)
		if len(list) == 1 {
			id = list[0].ID
		}
		return id != ""
	})
	return id
}

func (r *rig) approve() {
	r.Helper()
	_, err := r.operator().Answer(r.held(), enforce.Reply{Approve: true})
	r.must(err)
}

func receive[T any](r *rig, from <-chan T, what string) T {
	r.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		r.Fatal("gave up waiting for ", what)
		panic("unreachable")
	}
}

// A pairing is a transport on each side, and a revision.
type pairing struct{ client, server, revision string }

// connect starts a server, a proxy and a client, and shakes hands if the revision does.
func (r *rig) connect(p pairing) (*client, *server) {
	r.Helper()
	s := r.newServer(p.server)
	c := r.newClient(p.client, p.revision)
	c.open()
	return c, s
}

// eachPairing runs a test on every pair of transports that can carry each revision.
func eachPairing(t *testing.T, revisions []string, test func(*rig, *client, *server), change ...func(*enforce.Policy)) {
	t.Parallel()
	for _, revision := range revisions {
		for _, client := range []string{"stdio", "http", "sse"} {
			for _, server := range []string{"process", "json", "stream", "sse"} {
				if revision == stateless && (client == "sse" || server == "sse") {
					continue
				}
				t.Run(revision+"/"+client+"-"+server, func(t *testing.T) {
					t.Parallel()
					r := newRig(t, change...)
					c, s := r.connect(pairing{client, server, revision})
					test(r, c, s)
				})
			}
		}
	}
}

// field returns a value inside a JSON text, as JSON.
func field(text string, path ...string) string {
	for _, key := range path {
		text = string(wire.Member(bytes.TrimSpace([]byte(text)), key))
	}
	return text
}

func result(id, body string) string { return `{"jsonrpc":"2.0","id":` + id + `,"result":` + body + `}` }

func note(method, params string) string {
	return `{"jsonrpc":"2.0","method":"` + method + `","params":` + params + `}`
}

func text(s string) string { return `{"content":[{"type":"text","text":"` + s + `"}]}` }

type syncBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

func expired() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}
