package egress

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A rig is a door whose network is a stand-in: nothing is looked up, and every dial gets an echo.
type rig struct {
	*Door
	t     *testing.T
	store *recorder.Store
	held  chan enforce.Waiting

	mu    sync.Mutex
	names map[string]string
	seen  []string // lookups and dials
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newRig(t *testing.T, policy enforce.Policy, hosts ...string) *rig {
	r := &rig{t: t, held: make(chan enforce.Waiting, 8), names: map[string]string{
		"public.test": "93.184.216.34", "new.test": "93.184.216.35", "private.test": "10.0.0.5", "ours.test": "93.184.216.99",
		"mixed.test": "169.254.169.254 93.184.216.36", "db.corp.test": "10.0.0.6",
	}}
	var err error
	r.store, err = recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	must(t, err)
	gate, err := enforce.New(t.Context(), r.store, policy, enforce.Events{Held: func(w enforce.Waiting) { r.held <- w }})
	must(t, err)
	run, err := gate.Join("one", recorder.OwnerExec)
	must(t, err)
	t.Cleanup(func() { run.Close(); gate.Close(); r.store.Close() })
	list := make(sandbox.Hosts, len(hosts))
	for i, text := range hosts {
		must(t, list[i].UnmarshalText([]byte(text)))
	}
	r.Door = New(run, "", list, Network{Resolve: r.lookUp, Dial: r.echo, Own: func() ([]net.Addr, error) {
		return []net.Addr{&net.IPNet{IP: net.ParseIP("93.184.216.99")}}, nil
	}})
	return r
}

func (r *rig) lookUp(_ context.Context, name string) (addresses []netip.Addr, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seen = append(r.seen, name)
	for text := range strings.FieldsSeq(r.names[name]) {
		addresses = append(addresses, netip.MustParseAddr(text))
	}
	return addresses, nil
}

func (r *rig) echo(_ context.Context, to netip.AddrPort) (net.Conn, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seen = append(r.seen, to.String())
	near, far := net.Pipe()
	go io.Copy(far, far) //nolint:errcheck // it ends with the connection
	return near, nil
}

// try returns what the network saw of a dial, and "refused" after that if it was.
func (r *rig) try(address string) string {
	to, err := sandbox.ParseHost(address)
	must(r.t, err)
	conn, err := r.Dial(r.t.Context(), to)
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := r.seen
	if r.seen = nil; err == nil {
		conn.Close()
	} else if _, refused := errors.AsType[refusal](err); refused {
		seen = append(seen, "refused")
	}
	return strings.Join(seen, " ")
}

func (r *rig) want(address, want string) {
	r.t.Helper()
	if got := r.try(address); got != want {
		r.t.Errorf("%s: %q, want %q", address, got, want)
	}
}

func (r *rig) verdicts() (list []string) {
	for record, err := range r.store.Records("one", 0) {
		if must(r.t, err); record.Call != nil {
			list = append(list, fmt.Sprint(record.Call.Origin.Address, " ", record.Call.Verdict))
		}
	}
	return list
}

func TestOnlyWhatWasCheckedIsDialled(t *testing.T) {
	for _, shadow := range []bool{false, true} {
		r := newRig(t, enforce.Policy{Mode: enforce.Restricted, Shadow: shadow},
			"public.test", "private.test", "ours.test", "mixed.test", "*.corp.test:5432", "private.test:5432", "10.0.0.7:22")
		r.want("PUBLIC.test.:443", "public.test 93.184.216.34:443")
		r.want("public.test:22", "refused")
		r.want("new.test:443", "refused")
		r.want("private.test:443", "private.test refused")
		r.want("private.test:5432", "private.test 10.0.0.5:5432")
		r.want("db.corp.test:5432", "db.corp.test refused")
		r.want("ours.test:443", "ours.test refused")
		r.want("mixed.test:443", "mixed.test 93.184.216.36:443")
		r.want("10.0.0.7:22", "10.0.0.7:22")
		r.want("[::ffff:169.254.169.254]:80", "refused")
		calls := len(r.verdicts())
		r.names["public.test"] = "127.0.0.1"
		if r.want("public.test:443", "public.test refused"); calls != 10 || len(r.verdicts()) != calls {
			t.Errorf("the journal has %q", r.verdicts())
		}
	}
}

func TestANewHostWaitsForAnOperator(t *testing.T) {
	for _, policy := range []enforce.Policy{{}, {Shadow: true}, {Mode: enforce.Approved, Approval: enforce.Approval{Skip: []string{"*"}}}} {
		r := newRig(t, policy, "public.test")
		operator := &enforce.Operator{Store: r.store, Name: "tester", Via: "cli"}
		answer := func(address string, yes bool, want string) {
			t.Helper()
			got := make(chan string)
			go func() { got <- r.try(address) }()
			w := <-r.held
			_, err := operator.Answer(w.ID, enforce.Reply{Approve: yes})
			must(t, err)
			if got := <-got; got != want {
				t.Errorf("%s: %q, want %q", address, got, want)
			}
		}
		answer("new.test:443", false, "refused")
		answer("new.test:443", true, "new.test 93.184.216.35:443")
		r.want("new.test:443", "new.test 93.184.216.35:443")
		answer("private.test:443", true, "private.test refused")
		r.want("10.0.0.5:443", "refused")
		must(t, operator.Halt("one", ""))
		r.want("new.test:443", "refused")
		r.want("public.test:443", "refused")
		want := []string{"new.test:443 deny", "new.test:443 confirmed", "private.test:443 confirmed", "10.0.0.5:443 deny", "public.test:443 deny"}
		if got := r.verdicts(); !slices.Equal(got, want) {
			t.Errorf("the journal has %q", got)
		}
	}
}

func TestARememberedHostIsNotAskedAgain(t *testing.T) {
	r := newRig(t, enforce.Policy{Approval: enforce.Approval{Hold: -1}})
	r.want("new.test:443", "refused")
	_, err := enforce.Operator{Store: r.store, Name: "tester", Via: "cli"}.Answer((<-r.held).ID, enforce.Reply{Approve: true, Remember: true})
	must(t, err)
	for range 2 { // the first uses up the approval itself
		r.Door = New(r.run, "", nil, r.network)
		r.want("new.test:443", "new.test 93.184.216.35:443")
	}
	r.want("public.test:443", "refused")
}

func TestProxy(t *testing.T) {
	r := newRig(t, enforce.Policy{Mode: enforce.Restricted}, "public.test")
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() { r.Serve(ctx, sandbox.Ways{Proxy: listener}) })
	defer serving.Wait()
	defer stop()
	for request, want := range map[string]string{
		"CONNECT public.test:443 HTTP/1.1\r\nHost: new.test\r\n\r\nearly":             "HTTP/1.1 200 Connection established\r\n\r\nearly",
		"CONNECT new.test:443 HTTP/1.1\r\nHost: public.test\r\n\r\n":                  "HTTP/1.1 403",
		"GET http://public.test@new.test/ HTTP/1.1\r\nHost: public.test\r\n\r\n":      "HTTP/1.1 403",
		"CONNECT public.test HTTP/1.1\r\n\r\n":                                        "HTTP/1.1 400",
		"GET / HTTP/1.1\r\nHost: public.test\r\n\r\n":                                 "HTTP/1.1 400",
		"GET http://public.test/" + strings.Repeat("a", 70<<10) + " HTTP/1.1\r\n\r\n": "HTTP/1.1 431",
	} {
		conn, err := net.Dial("tcp", listener.Addr().String())
		must(t, err)
		_, err = io.WriteString(conn, request)
		must(t, err)
		got := make([]byte, len(want))
		if _, _ = io.ReadFull(conn, got); string(got) != want {
			t.Errorf("%.60q: %q", request, got)
		}
		conn.Close()
	}
}

// The host that is judged has one spelling, fits into JSON as it is, and is the one that the request names.
func FuzzTarget(f *testing.F) {
	for _, line := range []string{
		"CONNECT example.com:443", "CONNECT [::ffff:7f00:1]:80", "CONNECT 127.1:80", "CONNECT /x", "CONNECT a:0", "CONNECT http://a:1/",
		"GET http://Example.com./a?b", "GET https://a@b:8/", "GET http://%41.b/", "GET http://bücher.example/", "GET http://[fe80::1%25e]/",
		"GET http://a:/", "GET ftp://a/", "GET http:opaque", "OPTIONS *", "GET http://xn--/", "GET http://[[a]]:1/",
	} {
		f.Add(line + " HTTP/1.1\r\nHost: other\r\n\r\n")
	}
	f.Fuzz(func(t *testing.T, text string) {
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(text)))
		if err != nil {
			return
		}
		to, err := target(r)
		if err != nil {
			return
		}
		again, err := sandbox.ParseHost(to.String())
		if err != nil || again != to || to.Port == 0 || strings.Trim(to.Name, "abcdefghijklmnopqrstuvwxyz0123456789-_.:") != "" {
			t.Fatalf("%q gives %q, and that %q (%v)", text, to, again, err)
		}
		if named, _ := sandbox.ParseHost(r.URL.Hostname()); named.Name != to.Name {
			t.Fatalf("%q names %q, and gives %q", text, named, to)
		}
	})
}
