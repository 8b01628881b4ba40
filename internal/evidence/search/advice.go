package search

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
)

// An Advice says what to change so that a rule lets a call through.
type Advice struct {
	Rule string `json:"rule"`
	Text string `json:"text"`
	Line string `json:"line,omitempty"` // for the config or a shell, with the agent's text quoted
}

func advise(d *Detail, run Summary) []Advice {
	list, seen := []Advice{}, map[string]bool{}
	for _, f := range d.Findings {
		if !f.Violation() || seen[f.Rule] {
			continue
		}
		seen[f.Rule] = true
		a := Advice{Rule: f.Rule}
		if name, own := strings.CutPrefix(f.Rule, ownRules); own {
			a.Text, a.Line = adviseOwn(name, f.Message, d, run)
		} else {
			a.Text, a.Line = adviseExemption(f.Rule, &d.Call)
		}
		list = append(list, a)
	}
	return list
}

func adviseOwn(rule, message string, d *Detail, run Summary) (text, line string) {
	resume := func(flags string) string { return command("gatekeeper resume"+flags, d.Run) }
	switch rule {
	case "deny-list":
		entry := deniedEntry(message)
		if run.Mode == "restricted" && (entry == "Bash" || entry == "Write" || entry == "Edit") {
			text, line = adviseAllow(d)
			return "Restricted mode denies this tool until allow names it. " + text + " If you put it on deny, take it off.", line
		}
		return "Take this entry off deny, in the config or in --deny. Nothing overrides that list.", entry
	case "not-allowed":
		return adviseAllow(d)
	case "operator-denied", "approval-timeout":
		const repeat = "Have the agent repeat it, and approve it under Waiting. "
		if d.ruleAsked() {
			return repeat + "A rule asks about this call, so only a remembered answer spares you the question.", ""
		}
		entries, reach := entriesFor(d)
		return repeat + addLine + " Then you are not asked." + reach, "approval: {skip: [" + entries + "]}"
	case "halted":
		return "Resume the run.", resume("")
	case "budget-calls":
		return "Raise this run's limit as below, or budget.calls in the config.", resume(fmt.Sprint(" --max-calls ", 2*run.Allowed+10))
	case "budget-cost":
		return "Raise this run's limit as below, or budget.cost in the config.", resume(fmt.Sprint(" --max-cost ", 2*run.CostMicros/1e6+1))
	case "budget-caller":
		return "Wait for the caller's period to pass, or raise caller_budgets in the config.", ""
	case "rate-limit":
		return "Wait for the period to pass, or raise the tool's entry under rates in the config.", ""
	case "repeated-failure":
		return "It is allowed again once any call succeeds. To allow more repeats, raise max_repeats in the config.", ""
	case "tool-changed":
		return "Read what has changed with gatekeeper policy pins, and then accept it.", command("gatekeeper policy pins accept", d.Name())
	case "self-protection":
		return "No setting lets an agent use or change Gatekeeper. If it must be done, do it yourself.", ""
	}
	return "No setting allows this: the agent must change the call, as the reason says.", ""
}

// A key may stand only once in a config.
const addLine = "Add this to the config, or its entries to the list that is there."

func adviseAllow(d *Detail) (text, line string) {
	entries, reach := entriesFor(d)
	return addLine + reach + " A list of your own replaces the stock one, so also name the other tools that the agent needs.", "allow: [" + entries + "]"
}

// deniedEntry returns the entry of the deny list that a finding's message names.
func deniedEntry(message string) string {
	if entry, whole := strings.CutPrefix(message, "The tool is on the deny list ("); whole {
		return strings.TrimSuffix(entry, ").")
	}
	if entry, _, found := strings.Cut(message, " on the deny list matches "); found {
		return entry
	}
	return ""
}

// ruleAsked reports whether more than the mode asked about the call.
func (d *Detail) ruleAsked() bool {
	for _, f := range d.Findings {
		if f.Effect == "confirm" && f.Rule != ownRules+"approval-required" {
			return true
		}
	}
	return false
}

func adviseExemption(rule string, c *Call) (text, line string) {
	versioned, name, _ := strings.Cut(rule, ":")
	pack, _, _ := strings.Cut(versioned, "@")
	return addLine + " Give your own reason. It switches the rule off for every call of this tool.",
		fmt.Sprintf(`exempt: [{rule: %q, tool: %q, reason: "Allowed on purpose."}]`, pack+":"+name, toolglob.Literal(c.Name()))
}

// entriesFor returns, in YAML, the narrowest entries of a list that cover a call, and a warning if they cover far more.
func entriesFor(d *Detail) (entries, reach string) {
	var rules []string
	if args := d.Record.Call.Args; args.Text != "" && !args.Truncated && !args.Masked {
		rules = enforce.RulesCovering(&enforce.Call{Server: d.Server, Tool: d.Tool, Args: []byte(args.Text), Dir: d.Project})
	}
	if len(rules) == 0 {
		return strconv.Quote(toolglob.Literal(d.Name())), " The line covers every call of the tool, as no narrower rule can be made of what was recorded."
	}
	for i := range rules {
		rules[i] = strconv.Quote(rules[i])
	}
	return strings.Join(rules, ", "), ""
}

// command returns a command with one operand for a POSIX shell, or nothing if the operand cannot be shown as it is.
func command(start, operand string) string {
	unusual := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("-_./", r)
	}
	if strings.ContainsFunc(operand, plain.Hidden) || strings.Contains(operand, `\`) {
		return ""
	}
	if strings.HasPrefix(operand, "-") {
		start += " --"
	}
	if strings.ContainsFunc(operand, unusual) {
		operand = "'" + strings.ReplaceAll(operand, "'", `'\''`) + "'"
	}
	return start + " " + operand
}
