package enforce

import (
	"os"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/enforce/internal/rules"
)

// RulesCovering returns the narrowest useful entries of a list that would let a call
// through in a workspace, or nil if no pattern would. It reads paths against today's disk.
func RulesCovering(c *Call, workspace string) []string {
	t := &trial{Decision: &Decision{call: c, policy: &compiled{env: facts.Env{Workspace: workspace}}}}
	t.policy.env.Home, _ = os.UserHomeDir() // without one, ~ names nothing
	found, err := facts.Extract(t.where(), c.Tool, c.Args)
	if err != nil {
		return nil
	}
	t.input.Facts = found
	site := func() facts.Site { return facts.SiteOf(t.where()) }
	return rules.Offer(&rules.Call{Server: c.Server, Tool: c.Tool, Args: c.Args, Facts: found, Account: t.account, Site: site}, false)
}
