package enforce

import "github.com/gatekeeper/gatekeeper/enforce/internal/facts"

// where returns the place in which the call runs.
func (t *trial) where() facts.Env {
	env := t.policy.env
	if t.call.Dir != "" {
		env.Cwd = t.call.Dir
	}
	return env
}

// account returns all that the call does, part by part. Of a server's tool that cannot be known.
func (t *trial) account() facts.Account {
	c := t.call
	switch {
	case t.parts != nil:
	case c.Sighting != nil:
		t.parts = facts.Account{{Text: c.name(), Why: "it runs on another machine, whose links cannot be followed from here"}}
	case c.Server != "":
		t.parts = facts.Account{{Text: c.name(), Why: "what a server's tool does is not all known"}}
	default:
		t.parts = facts.AccountFor(t.where(), c.Tool, c.Args, t.input.Facts)
	}
	return t.parts
}

// knownToRead reports whether the call changes nothing: its tool only reads, or all its commands do.
func (t *trial) knownToRead() bool { return t.call.onlyReads() || t.account().OnlyReads() }
