package rego

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
)

const (
	maxFindings     = 16   // that one rule reports on one call or result
	maxLintFindings = 1000 // that one rule reports on one run
	maxMessage      = 1024 // bytes
	maxRuleID       = 128  // bytes, also of a label
	maxApprovers    = 16
)

var (
	errMalformed = errors.New(`it gave a value that is neither a message nor {"rule": ..., "message": ...}`)
	errApprovers = fmt.Errorf("approvers must be a whole number from 1 to %d", maxApprovers)
	errSeverity  = errors.New(`severity must be "info", "warn" or "error"`)
	errLabel     = errors.New("a label must be text that is not empty")
)

func (p *pack) ruleID(id string) string { return p.Name + "@" + p.Version + ":" + id }

// findings reads the values that a rule yielded. Past the limit it drops only
// those that would not change the outcome.
func (p *pack) findings(r *rule, values []*ast.Term) (findings []Finding, err error) {
	limit := maxFindings
	if r.effect == "lint" {
		limit = maxLintFindings
	}
	seen := map[Finding]bool{}
	for _, v := range values {
		f, err := findingOf(v.Value, r)
		if err != nil {
			return nil, err
		}
		outcome := f
		outcome.Message = ""
		if len(findings) < limit || !seen[outcome] && len(findings) < maxLintFindings+limit {
			seen[outcome] = true
			f.Rule, f.Message, f.Label = p.ruleID(tidy(f.Rule, maxRuleID)), tidy(f.Message, maxMessage), tidy(f.Label, maxRuleID)
			findings = append(findings, f)
		}
	}
	return findings, nil
}

// failure is the finding of a rule that could not be evaluated.
func (p *pack) failure(r *rule, err error) Finding {
	f := Finding{Rule: p.ruleID(r.id), Message: fmt.Sprintf("The rule at %s:%d could not judge this ", filepath.Base(r.file), r.line)}
	switch stageOf(r.effect) {
	case onCall:
		f.Effect = "deny"
		f.Message += fmt.Sprintf("call: %v. The call is refused until the rule can judge it.", err)
	case onResult:
		f.Effect = "withhold"
		f.Message += fmt.Sprintf("result: %v. The call ran, but its result is withheld.", err)
	default:
		f.Effect, f.Severity = "lint", "error"
		f.Message += fmt.Sprintf("run: %v.", err)
	}
	return f
}

// findingOf reads what a rule yielded: a message (for label, the label), or an object.
func findingOf(v ast.Value, r *rule) (Finding, error) {
	f := Finding{Effect: r.effect, Rule: r.id}
	if r.effect == "lint" {
		f.Severity = "warn"
	}
	switch v := v.(type) {
	case ast.String:
		if f.Message = string(v); r.effect == "label" {
			return f, setOption(&f, v)
		}
		return f, nil
	case ast.Object:
		id, _ := stringMember(v, "rule")
		message, hasMessage := stringMember(v, "message")
		option := v.Get(ast.StringTerm(optionOf(r.effect)))
		if r.effect == "label" {
			option = cmp.Or(option, ast.StringTerm(id))
			id, hasMessage = cmp.Or(id, r.id), true
		}
		if f.Rule, f.Message = id, message; id == "" || !hasMessage {
			return f, errMalformed
		}
		if option != nil {
			return f, setOption(&f, option.Value)
		}
		return f, nil
	}
	return f, errMalformed
}

// optionOf returns the key that an effect's findings may have besides rule and message.
func optionOf(effect string) string {
	switch effect {
	case "confirm":
		return "approvers"
	case "label":
		return "label"
	case "lint":
		return "severity"
	}
	return ""
}

func setOption(f *Finding, v ast.Value) error {
	text, _ := v.(ast.String)
	switch f.Effect {
	case "confirm":
		if n, ok := v.(ast.Number); ok {
			f.Approvers, _ = n.Int()
		}
		if f.Approvers < 1 || f.Approvers > maxApprovers {
			return errApprovers
		}
	case "label":
		if f.Label = string(text); text == "" {
			return errLabel
		}
	case "lint":
		if f.Severity = strings.ToLower(string(text)); f.Severity == "warning" {
			f.Severity = "warn"
		}
		if !slices.Contains([]string{"info", "warn", "error"}, f.Severity) {
			return errSeverity
		}
	}
	return nil
}

// checkFinding checks, at load, a finding that is written as an object.
func checkFinding(effect string, finding ast.Object) error {
	option := optionOf(effect)
	for _, key := range []string{"rule", "message"} {
		if effect != "label" && finding.Get(ast.StringTerm(key)) == nil {
			return fmt.Errorf(`the finding has no %q; write {"rule": "ID", "message": "WHY"}`, key)
		}
	}
	return finding.Iter(func(k, v *ast.Term) error {
		key, _ := k.Value.(ast.String)
		switch {
		case option == "":
		case string(key) == option && ast.IsConstant(v.Value):
			return setOption(&Finding{Effect: effect}, v.Value)
		case string(key) != option && levenshtein.ComputeDistance(strings.ToLower(string(key)), option) <= 2:
			return errors.New(unknown("key", string(key), []string{option}))
		}
		return nil
	})
}

func stringMember(obj ast.Object, key string) (string, bool) {
	t := obj.Get(ast.StringTerm(key))
	if t == nil {
		return "", false
	}
	s, ok := t.Value.(ast.String)
	return string(s), ok
}

// tidy makes a rule's text fit for the journal and a terminal.
func tidy(s string, limit int) string {
	s = secrets.Mask(s)
	if len(s) > limit {
		s = strings.ToValidUTF8(s[:limit], "") + "…"
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
}
