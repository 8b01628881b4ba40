package enforce

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce/internal/rules"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	stored "github.com/gatekeeper/gatekeeper/internal/state/rules"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// viaRemembered marks the approval of a call by a remembered answer, whose id stands in place of a grant's.
const viaRemembered = "remembered"

// A memory is the remembered answers that a held call has been judged by.
type memory struct {
	project string
	text    []byte
}

// questions returns the rules that ask, each as pack:rule.
func questions(findings []recorder.Finding) (asking []string) {
	for _, f := range findings {
		if f.Effect == "confirm" {
			asking = append(asking, bareRule(f.Rule))
		}
	}
	slices.Sort(asking)
	return slices.Compact(asking)
}

// rememberable reports whether one operator's word can stand for later calls like this one.
func (t *trial) rememberable() bool {
	return t.approvers == 1 && t.call.Method == MethodTool && !t.call.Definition.distrusted() && !t.asksWhoVouches() && !t.asksEachTime()
}

// recall returns the remembered answers that together answer every question about the call, or nil.
func (t *trial) recall() (used []stored.Answer) {
	if !t.rememberable() {
		return nil
	}
	store, c, project := t.gate.store, t.call, t.site().Worked()
	t.memory = &memory{project, stored.Text(store, project, c.Caller)}
	answers := slices.DeleteFunc(stored.Parse(t.memory.text), func(a stored.Answer) bool {
		return a.Project != project || a.Caller != c.Caller || a.Server != c.Server
	})
	// Only those that count are verified, as that takes longer than all the rest.
	for len(answers) > 0 {
		used = t.answering(answers)
		forged := slices.IndexFunc(used, func(a stored.Answer) bool { return !a.Genuine(store) })
		if forged < 0 {
			return used
		}
		bad := used[forged]
		answers = slices.DeleteFunc(answers, func(a stored.Answer) bool { return a.ID == bad.ID && a.Rule == bad.Rule })
	}
	return nil
}

// answering returns those among some answers that cover the call for each of its questions, or nil.
func (t *trial) answering(answers []stored.Answer) (used []stored.Answer) {
	for _, question := range questions(t.recorded()) {
		var parsed []*rules.Rule
		source := map[*rules.Rule]stored.Answer{}
		for _, a := range answers {
			if r, err := rules.Parse(a.Rule, rules.Allows); err == nil && slices.Contains(a.Answers, question) {
				parsed, source[r] = append(parsed, r), a
			}
		}
		// Nothing says which part a pack asks about, so the policy's own rules answer for none of them.
		sets := []*rules.Set{rules.NewSet(parsed)}
		if question == bareRule(ruleApproval) {
			sets = append(sets, t.skipped()...)
		}
		coverage := rules.Cover(t.subject(), sets...)
		if t.packAsks {
			coverage = coverage.WithoutIdle()
		}
		if coverage.Gap() != nil {
			return nil
		}
		for _, part := range coverage {
			for _, r := range part.By {
				if a, found := source[r]; found {
					used = append(used, a)
				}
			}
		}
	}
	return used
}

// skipped returns the list that covers parts of a call beside remembered answers. One policy's does not answer for another's mode.
func (t *trial) skipped() []*rules.Set {
	if t.policy.layerAsks() {
		return nil
	}
	return []*rules.Set{t.policy.skip}
}

// countUses notes which answers have let a call run. That is for people to read, so a failure stops nothing.
func (t *trial) countUses() {
	var counted []string
	for _, a := range t.recalled {
		if !t.Verdict.Runs() || slices.Contains(counted, a.ID) {
			continue
		}
		counted = append(counted, a.ID)
		if err := stored.Count(t.gate.store, a); err != nil {
			t.gate.warn("the use of a remembered answer was not counted: %v", err)
		}
	}
}

// remembersMore reports whether the answers have changed since the call was held.
func (d *Decision) remembersMore(store *recorder.Store) bool {
	return d.memory != nil && !bytes.Equal(d.memory.text, stored.Text(store, d.memory.project, d.call.Caller))
}

// An Offer is what an operator can have remembered along with an approval.
type Offer struct {
	Project string   `json:"project"`
	Rules   []string `json:"rules"` // the narrowest that are useful; empty if no rule would cover the call
}

func (t *trial) offer() *Offer {
	if !t.rememberable() {
		return nil
	}
	var sets []*rules.Set
	if !t.packAsks {
		sets = t.skipped()
	}
	offered := rules.Offer(t.subject(), t.packAsks, sets...)
	if text := strings.Join(offered, "\n"); secrets.Mask(text) != text {
		offered = nil
	}
	return &Offer{Project: t.site().Worked(), Rules: append([]string{}, offered...)}
}

// toRemember returns the rules that a reply has remembered for a request.
func toRemember(w *Waiting, reply Reply) ([]string, error) {
	switch {
	case !reply.Remember && reply.Rules == "":
		return nil, nil
	case !reply.Remember || !reply.Approve || reply.Always || reply.For != 0:
		return nil, errors.New("only a plain approval can be remembered, and a rule needs remembering")
	case w.Approvers > 1:
		return nil, fmt.Errorf("this request needs %d approvers each time, so no answer to it is remembered; approve it once", w.Approvers)
	case w.Offer == nil:
		return nil, errors.New("no answer to this request can be remembered; approve it once")
	}
	texts := w.Offer.Rules
	if reply.Rules != "" {
		texts = strings.FieldsFunc(reply.Rules, func(c rune) bool { return c == '\n' || c == '\r' })
	}
	if len(texts) == 0 || len(texts) > rules.MaxOffered {
		return nil, fmt.Errorf("no narrow rule covers this call; approve it once, or give 1 to %d rules of your own", rules.MaxOffered)
	}
	texts = slices.Clone(texts)
	for i := range texts {
		texts[i] = strings.TrimSpace(texts[i])
		r, err := rules.Parse(texts[i], rules.Allows)
		switch {
		case err != nil:
			return nil, err
		case r.Whole() && (w.RunsCommands || texts[i] != w.Name()):
			return nil, fmt.Errorf("%q is too wide to remember; give a pattern, as in Bash(npm test:*), or put it under approval.skip in the config", texts[i])
		case secrets.Mask(texts[i]) != texts[i]:
			return nil, errors.New("the rule holds a secret, which would be stored; write * in its place")
		}
	}
	return texts, nil
}

func (o Operator) remember(w *Waiting, texts []string) error {
	for _, text := range texts {
		a := stored.Answer{Rule: text, Project: w.Offer.Project, Caller: w.Caller, Server: w.Server, Answers: questions(w.Findings), By: o.Name}
		if err := stored.Add(o.Store, a); err != nil {
			return fmt.Errorf("the call is approved, but %s is not remembered: %w", text, err)
		}
	}
	if texts != nil {
		w.Offer = &Offer{w.Offer.Project, texts}
	}
	return nil
}
