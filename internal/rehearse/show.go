package rehearse

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Shown is what `policy show --json` prints.
type Shown struct {
	SchemaVersion int `json:"schema_version"`
	recorder.Policy
	Packs      []recorder.Pack        `json:"packs"`
	Allow      []string               `json:"allow"`
	Deny       []string               `json:"deny"`
	Ask        []string               `json:"ask"`
	Exempt     []enforce.Exemption    `json:"exempt"`
	PerCaller  []enforce.CallerBudget `json:"caller_budgets"`
	Prices     map[string]uint64      `json:"prices_micros"`
	Rates      []recorder.Rate        `json:"rates"`
	MaxRepeats int                    `json:"max_repeats"`
	Approval   struct {
		HoldSeconds    float64  `json:"hold_seconds"`
		TimeoutSeconds float64  `json:"timeout_seconds"`
		Skip           []string `json:"skip"`
		Elicit         bool     `json:"elicit"`
		ByOthers       bool     `json:"by_others"`
	} `json:"approval"`
	Pins      string   `json:"pins"`
	Undo      bool     `json:"undo"`
	HaltOn    []string `json:"halt_on"`
	Workspace string   `json:"workspace"`
}

// Show returns the policy for a caller's calls to a server.
func (s *Stage) Show(ctx context.Context, caller, server string) (*Shown, error) {
	p, err := s.Policy(caller, server)
	if err != nil {
		return nil, err
	}
	gate, err := s.Gate(ctx, p)
	if err != nil {
		return nil, err
	}
	shown := &Shown{
		SchemaVersion: 1, Policy: gate.Policy(), Packs: listOf(gate.Policy().Packs), Allow: listOf(p.Allow), Deny: listOf(p.Deny), Exempt: listOf(p.Exempt),
		PerCaller: listOf(p.CallerBudgets), Prices: p.Prices, Rates: listOf(p.Rates), MaxRepeats: p.MaxRepeats,
		Ask: listOf(p.Ask), Pins: "report", Undo: p.Undo, HaltOn: listOf(p.HaltOn), Workspace: p.Workspace,
	}
	shown.Approval.HoldSeconds = max(cmp.Or(p.Approval.Hold, enforce.DefaultHold), 0).Seconds()
	shown.Approval.TimeoutSeconds = cmp.Or(p.Approval.Timeout, enforce.DefaultTimeout).Seconds()
	shown.Approval.Skip, shown.Approval.Elicit, shown.Approval.ByOthers = listOf(p.Approval.Skip), p.Approval.Elicit, p.Approval.ByOthers
	if p.ReviewNew {
		shown.Pins = "review"
	} else if p.HoldChanged {
		shown.Pins = "hold"
	}
	return shown, nil
}

// Rows words the policy for a table, as names and values.
func (s *Shown) Rows() (rows [][2]string) {
	row := func(name string, values ...string) {
		if len(values) > 0 && values[0] != "" {
			rows = append(rows, [2]string{name, strings.Join(values, ", ")})
		}
	}
	seconds := func(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }
	row("mode", s.Mode)
	if s.Shadow {
		row("shadow", "on: decisions are recorded, and not enforced")
	}
	if s.Mode == string(enforce.Restricted) {
		row("allow", cmp.Or(strings.Join(s.Allow, ", "), "nothing"))
	} else if len(s.Allow) > 0 {
		row("allow", strings.Join(s.Allow, ", ")+" (only restricted mode uses this)")
	}
	row("deny", s.Deny...)
	row("ask", s.Ask...)
	for _, p := range s.Packs {
		row("pack", p.Name+"@"+p.Version)
	}
	for _, e := range s.Exempt {
		row("exempt", fmt.Sprintf("%s from %s: %s", e.Tools, e.Rule, e.Reason))
	}
	row("budget", timeline.Budget(s.Budget))
	for _, b := range s.PerCaller {
		row("caller budget", fmt.Sprintf("%s in %s", timeline.Budget(b.Budget), seconds(float64(b.Seconds))))
	}
	for _, tools := range slices.Sorted(maps.Keys(s.Prices)) {
		row("price", tools+": "+money.Format(s.Prices[tools]))
	}
	for _, r := range s.Rates {
		row("rate", fmt.Sprintf("%s: %d calls in %s", r.Tools, r.Calls, seconds(float64(r.Seconds))))
	}
	if s.MaxRepeats > 0 {
		row("max_repeats", fmt.Sprint(s.MaxRepeats))
	}
	row("approval", fmt.Sprint("hold ", seconds(s.Approval.HoldSeconds)), fmt.Sprint("timeout ", seconds(s.Approval.TimeoutSeconds)))
	row("approval.skip", s.Approval.Skip...)
	if s.Approval.Elicit {
		row("approval.elicit", "on")
	}
	if s.Approval.ByOthers {
		row("approval.by_others", "on")
	}
	if s.Undo {
		row("undo", "on")
	}
	row("pins", s.Pins)
	row("halt on", s.HaltOn...)
	row("record", s.Content)
	row("workspace", s.Workspace)
	row("hash", s.Hash)
	row("digest", s.Digest)
	return rows
}

// listOf returns a list that is [] in JSON, and not null, when it is empty.
func listOf[T any](list []T) []T { return append([]T{}, list...) }
