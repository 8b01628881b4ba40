package enforce

import (
	"encoding/json"
	"runtime"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
)

// A detail is what patterns need to know of a call beyond its facts. Each half is
// worked out when it is first needed, or else comes with a [Sighting].
type detail struct {
	Site    facts.Site
	Account facts.Account
}

// where returns the place in which the call runs, if that is on this machine.
func (t *trial) where() facts.Env { return t.policy.envOf(t.call) }

func (t *trial) site() facts.Site {
	switch seen := t.call.Sighting; {
	case t.detail.Site.Project != "":
	case seen == nil:
		t.detail.Site = facts.SiteOf(t.where())
	case json.Unmarshal(seen.Detail, &t.detail) == nil && t.detail.Site.Project != "":
		t.detail.Site.Remote = true
	default: // the call's own folder is all that is known
		env := t.where()
		t.detail = detail{Site: facts.Site{Project: env.Cwd, Dir: env.Cwd, Home: env.Home, Remote: true}}
	}
	return t.detail.Site
}

// account returns all that the call does, part by part. Of a server's tool that cannot be known.
func (t *trial) account() facts.Account {
	c := t.call
	if c.Sighting != nil {
		t.site()
	}
	switch {
	case c.Server != "":
		return facts.Account{{Text: c.name(), Why: "no rule names its tool"}}
	case len(t.detail.Account) > 0:
	case c.Sighting != nil:
		return facts.Account{{Text: c.name(), Why: "the machine on which it runs has not said all that it does"}}
	default:
		t.detail.Account = facts.AccountFor(t.where(), c.Tool, c.Args, t.input.Facts)
		if runtime.GOOS == "windows" && c.Tool == "Bash" {
			t.detail.Account = t.detail.Account.InAnyShell(c.Args)
		}
	}
	return t.detail.Account
}

// detailed returns the detail of a call on this machine, for a [Sighting].
func (p *compiled) detailed(c *Call, f facts.Facts) json.RawMessage {
	t := trial{Decision: &Decision{call: c, policy: p}}
	t.input.Facts = f
	text, _ := json.Marshal(detail{t.site(), t.account()}) // it is made of JSON's own types
	return text
}

// knownToRead reports whether the call changes nothing: its tool only reads, or all its commands do.
func (t *trial) knownToRead() bool { return t.call.onlyReads() || t.account().OnlyReads() }
