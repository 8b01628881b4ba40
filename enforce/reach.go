package enforce

import (
	"cmp"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
)

// A Reach says how a connection out of a sandbox stands to that sandbox's list of hosts.
type Reach int

// The values of a Reach. The zero Reach is that of any other call.
const (
	Listed   Reach = iota + 1 // it passes in every mode
	Unlisted                  // an operator is asked, but Restricted mode denies it
	Barred                    // it is unlisted and not on the internet, so nobody is asked
)

const ruleHost = "gatekeeper@1:sandbox-host"

// byReach takes the place of the mode. A sandbox's bounds hold in shadow mode too.
func (t *trial) byReach() {
	switch {
	case t.call.Reach == Listed:
		return
	case t.call.Reach == Barred:
		t.deny(ruleHost, "A loopback or private address is reached only if sandbox.hosts lists it with its port.")
	case t.policy.Mode == Restricted:
		t.deny(ruleHost, "Restricted mode permits only the hosts in sandbox.hosts, and this one is not there.")
	default:
		t.add("confirm", ruleHost, "The host is not in sandbox.hosts.")
		t.approvers, t.packAsks = 1, true // or a grant for a server's tool of the same name would open every host
	}
}

// bounded reports whether a call would widen a sandbox's bounds.
func (c *Call) bounded() bool { return c.Reach > Listed }

// envOf returns where a call runs.
func (p *compiled) envOf(c *Call) facts.Env {
	env := p.env
	env.Cwd, env.Root = cmp.Or(c.Dir, env.Cwd), c.root
	return env
}
