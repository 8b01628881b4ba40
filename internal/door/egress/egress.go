// Package egress is the door out of a sandbox's network. It turns each new host into a call
// for the gate, and decides nothing. [Door.Dial] is the one way out: the HTTP proxy and the
// forwarded ports only lead to it.
package egress

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	// Tool is what rules and records call a connection. Its arguments are host and port.
	Tool = "Connect"

	dialPatience = 10 * time.Second // for each address
	headStart    = 250 * time.Millisecond
	maxAddresses = 8
)

// A Door connects one sandbox to the network. It is safe for concurrent use.
type Door struct {
	run     *enforce.Run
	server  string
	hosts   sandbox.Hosts
	network Network

	mu    sync.Mutex
	known map[sandbox.Host]*verdict // those that may be reached, or are being judged
}

// A Network is how a Door reaches hosts.
type Network struct {
	Resolve func(ctx context.Context, name string) ([]netip.Addr, error)
	Dial    func(ctx context.Context, to netip.AddrPort) (net.Conn, error)
	// Own lists this machine's addresses.
	Own func() ([]net.Addr, error)
}

// System returns this machine's network.
func System() Network {
	return Network{
		Resolve: func(ctx context.Context, name string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", name)
		},
		Dial: func(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
			return (&net.Dialer{Timeout: dialPatience}).DialContext(ctx, "tcp", to.String())
		},
		Own: net.InterfaceAddrs,
	}
}

// New returns the door of an agent's sandbox, or of a server's.
func New(run *enforce.Run, server string, hosts sandbox.Hosts, network Network) *Door {
	return &Door{run: run, server: server, hosts: hosts, network: network, known: map[sandbox.Host]*verdict{}}
}

// A verdict is shared by the connections that wait for it.
type verdict struct {
	reached  chan struct{}
	decision *enforce.Decision
	err      error
	missed   atomic.Bool // the journal says that the host was not reached
}

// A refusal is why a connection is not allowed, as opposed to why it failed.
type refusal string

func (r refusal) Error() string { return string(r) }

// Dial connects to a host, if the gate lets it. No name is looked up before that, as a lookup can carry data out.
func (d *Door) Dial(ctx context.Context, to sandbox.Host) (net.Conn, error) {
	d.mu.Lock()
	v, asked := d.known[to]
	if !asked {
		v = &verdict{reached: make(chan struct{})}
		d.known[to] = v
	}
	d.mu.Unlock()
	if !asked {
		return d.first(ctx, to, v)
	}
	select {
	case <-v.reached:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if v.decision.Verdict == recorder.Abandoned { // by another connection's client
		return d.Dial(ctx, to)
	} else if v.err != nil {
		return nil, v.err
	}
	if stopped := d.run.Continue(v.decision); stopped != nil {
		return nil, refusal(stopped.Message)
	}
	addresses, err := d.resolve(ctx, to)
	if err != nil {
		return nil, err
	}
	conn, err := d.connect(ctx, addresses, to.Port)
	if err != nil {
		return nil, err
	}
	if err := d.noteReached(to, v); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// noteReached puts the journal right, once, if a host's first connection has failed.
func (d *Door) noteReached(to sandbox.Host, v *verdict) error {
	if !v.missed.Swap(false) {
		return nil
	}
	message := fmt.Sprintf("%s was reached by a later connection (call %s)", to, v.decision.Record.ID)
	err := d.run.Record(&recorder.Record{Notice: &recorder.Notice{Kind: "reached", Message: message}})
	v.missed.Store(err != nil)
	return err
}

// first makes the call for a host. Its result is whether the name leads somewhere allowed, and that answers.
func (d *Door) first(ctx context.Context, to sandbox.Host, v *verdict) (conn net.Conn, err error) {
	defer close(v.reached)
	v.decision = d.run.Await(ctx, d.run.Admit(ctx, d.call(to)))
	result := enforce.Result{Status: recorder.StatusOK}
	var addresses []netip.Addr
	if !v.decision.Verdict.Runs() {
		v.err = refusal(fmt.Sprintf("%s cannot be reached from this sandbox. %s", to, v.decision.Message))
	} else if addresses, v.err = d.resolve(ctx, to); v.err == nil {
		conn, err = d.connect(ctx, addresses, to.Port)
	}
	if err = cmp.Or(v.err, err); err != nil {
		result = enforce.Result{Status: recorder.StatusToolError, Body: fmt.Appendf(nil, "%q", to.String()+" was not reached")}
		v.missed.Store(true)
	}
	if v.decision.Verdict.Runs() {
		d.run.Finish(context.WithoutCancel(ctx), v.decision, result)
	}
	if v.err != nil {
		d.mu.Lock()
		delete(d.known, to)
		d.mu.Unlock()
	}
	return conn, err
}

func (d *Door) call(to sandbox.Host) *enforce.Call {
	reach := enforce.Unlisted
	if d.hosts.Lists(to) {
		reach = enforce.Listed
	} else if to.Local() {
		reach = enforce.Barred
	}
	return &enforce.Call{
		Server: d.server, Tool: Tool, Args: fmt.Appendf(nil, `{"host":%q,"port":%d}`, to.Name, to.Port), // a Host is plain ASCII
		Definition: &enforce.Tool{Name: Tool, Bookkeeping: true}, NoToolList: true, Reach: reach,
		Origin: recorder.Origin{Transport: state.SandboxTransport, Upstream: "tcp", Address: to.String()},
	}
}

// resolve looks a name up once, and returns those of its addresses that may be dialled.
func (d *Door) resolve(ctx context.Context, to sandbox.Host) (addresses []netip.Addr, err error) {
	if address, notOne := netip.ParseAddr(to.Name); notOne == nil {
		addresses = []netip.Addr{address}
	} else if addresses, err = d.network.Resolve(ctx, to.Name); err != nil {
		return nil, err
	}
	if slices.Contains(d.hosts, to) { // by its full name, and with its port
		return addresses, nil
	}
	own, err := d.network.Own()
	if err != nil {
		return nil, err
	}
	addresses = slices.DeleteFunc(addresses, func(address netip.Addr) bool {
		return !sandbox.Public(address) || slices.ContainsFunc(own, func(a net.Addr) bool {
			ours, ok := a.(*net.IPNet)
			return ok && ours.IP.Equal(address.AsSlice())
		})
	})
	if len(addresses) == 0 {
		return nil, refusal(fmt.Sprintf("%s leads to this machine or a private network, so it is reached only if sandbox.hosts lists it as %s.", to.Name, to))
	}
	return addresses, nil
}

// connect gives each address a head start on the next, so that one that does not answer costs little.
func (d *Door) connect(ctx context.Context, addresses []netip.Addr, port uint16) (won net.Conn, err error) {
	race, end := context.WithCancel(ctx)
	defer end()
	var mu sync.Mutex
	var runners sync.WaitGroup
	for _, address := range addresses[:min(len(addresses), maxAddresses)] {
		lead, pass := context.WithTimeout(race, headStart)
		runners.Go(func() {
			defer pass()
			conn, failure := d.network.Dial(race, netip.AddrPortFrom(address.Unmap(), port))
			mu.Lock()
			defer mu.Unlock()
			switch {
			case failure != nil:
				err = cmp.Or(err, failure)
			case won != nil:
				conn.Close()
			default:
				won = conn
				end()
			}
		})
		<-lead.Done()
		if race.Err() != nil {
			break
		}
	}
	runners.Wait()
	if won != nil {
		return won, nil
	}
	return nil, err
}
