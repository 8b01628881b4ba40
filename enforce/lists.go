package enforce

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce/internal/rules"
)

// parseRules compiles the lists that take patterns.
func (p *compiled) parseRules() error {
	for _, list := range []struct {
		into  **rules.Set
		field string
		texts []string
		use   rules.Use
	}{
		{&p.allow, "allow", p.Allow, rules.Allows}, {&p.deny, "deny", p.Deny, rules.Stops},
		{&p.ask, "ask", p.Ask, rules.Stops}, {&p.skip, "approval.skip", p.Approval.Skip, rules.Allows},
	} {
		parsed := make([]*rules.Rule, len(list.texts))
		for i, text := range list.texts {
			var err error
			if parsed[i], err = rules.Parse(text, list.use); err != nil {
				return &FieldError{list.field, i, err}
			}
		}
		*list.into = rules.NewSet(parsed)
		p.needsDefinitions = p.needsDefinitions || (*list.into).UsesReadOnly()
	}
	return nil
}

// CheckRule returns what is wrong with an entry of Policy.Allow, if allows is set, or else of Policy.Deny.
func CheckRule(entry string, allows bool) error {
	_, err := rules.Parse(entry, rules.Use(allows))
	return err
}

// subject returns the call as rules that let it through see it.
func (t *trial) subject() *rules.Call {
	c := t.call
	return &rules.Call{
		Server: c.Server, Tool: c.Tool, Args: c.Args, OnlyReads: c.onlyReads(), Facts: t.input.Facts, Account: t.account, Site: t.site,
	}
}

// stoppedBy says why a list holds the call back, under either of its names, or returns "".
func (t *trial) stoppedBy(list *rules.Set, name string) string {
	if list.Empty() || t.call.Method != MethodTool {
		return ""
	}
	c := t.subject()
	c.OnlyReads = t.call.saidToRead()
	rule, part := list.Stopping(c)
	if rule == nil && t.call.Alias != "" {
		rule, part = list.Stopping(&rules.Call{Server: c.Server, Tool: t.call.Alias, Args: c.Args, Site: c.Site})
	}
	switch {
	case rule == nil:
		return ""
	case rule.Whole():
		return fmt.Sprintf("The tool is on the %s list (%s).", name, rule.Text)
	}
	return fmt.Sprintf("%s on the %s list matches %s.", rule.Text, name, part)
}

func (t *trial) byDenyList() {
	if why := t.stoppedBy(t.policy.deny, "deny"); why != "" {
		t.deny(ruleDenyList, "%s", why)
	}
}

// byMode applies the mode's list, and then the ask list, which no mode and no rule that allows sets aside.
func (t *trial) byMode() {
	p := t.policy
	switch {
	case t.call.Reach != 0:
		t.byReach()
		if t.denied {
			return
		}
	case t.call.free():
	case p.Mode == Restricted && !t.permittedBy(p.allow):
		t.deny(ruleNotAllowed, "%s", t.notAllowed())
		return
	case p.Mode == Approved && !t.permittedBy(p.skip):
		t.add("confirm", ruleApproval, "Approved mode asks an operator before each call.")
		t.approvers = 1
	}
	if why := t.stoppedBy(p.ask, "ask"); why != "" {
		t.add("confirm", ruleAsk, why)
		t.approvers, t.packAsks = 1, true
	}
}

func (t *trial) permittedBy(list *rules.Set) bool {
	switch c := t.subject(); {
	case t.purpose == toList:
		return list.Permitting(c) != nil || list.MayPermit(c)
	case !list.HasPatterns():
		return list.Permitting(c) != nil
	default:
		t.coverage = rules.Cover(c, list)
		return t.coverage.Gap() == nil
	}
}

// notAllowed quotes no argument, as the journal holds this message.
func (t *trial) notAllowed() string {
	if t.coverage == nil {
		return "Restricted mode permits only the tools on its allow list, and this one is not. An operator can add it with --allow."
	}
	return "Restricted mode permits only what its allow list covers in full, and for a part of this call " + t.coverage.Gap().Reason() +
		". `gatekeeper policy check` names that part, and an operator can add it with --allow."
}

// A Part is a command, a redirection, a file or a host of a call, as the mode's list sees it.
type Part struct {
	Text    string   `json:"text"`
	Covered bool     `json:"covered"`
	Rules   []string `json:"rules"`         // that cover it
	Why     string   `json:"why,omitempty"` // none does
}

func (t *trial) explainParts() (parts []Part) {
	for _, c := range t.coverage {
		part := Part{Text: strings.TrimSpace(cmp.Or(c.Text, t.call.name())), Covered: c.OK, Rules: []string{}}
		for _, r := range c.By {
			part.Rules = append(part.Rules, r.Text)
		}
		if !c.OK {
			part.Why = c.Reason()
		}
		parts = append(parts, part)
	}
	return parts
}
