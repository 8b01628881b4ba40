// Package terminal puts requests for approval to an operator at a terminal.
package terminal

import (
	"fmt"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/internal/operator/card"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// What a card shows of the arguments, unless it is to be whole.
const (
	briefLines = 16
	briefBytes = 1200
)

// The SGR parameters of a card's colours.
const (
	bold   = "1"
	faint  = "2"
	red    = "31"
	green  = "32"
	yellow = "33"
)

// A Style says what the output can show.
type Style struct {
	Color bool
	Width int // in columns; 0 if lines need no wrapping
}

func (s Style) paint(color, text string) string {
	if !s.Color || color == "" {
		return text
	}
	return "\x1b[" + color + "m" + text + "\x1b[0m"
}

// Card returns the lines that show a request. Unless whole is set, long
// arguments are cut, and the card says so.
func (s Style) Card(w *enforce.Waiting, now time.Time, whole bool) string {
	var b strings.Builder
	// Text is wrapped here, behind a gutter: left to the terminal, spaces could
	// push the agent's words to the start of a row, to pass for ours.
	line := func(lead, color, text string) {
		for _, row := range wrap(text, s.Width-5) {
			fmt.Fprintf(&b, "%s%s\n", s.paint(faint, lead), s.paint(color, row))
			lead = "  ↪ "
		}
	}
	line("", bold, fmt.Sprintf("%.8s  %s", plain.Line(w.ID), plain.Line(w.Name())))
	fields, dropped := card.Of(w.Args), 0
	if !whole {
		fields, dropped = card.Cut(card.Fold(fields), briefLines, briefBytes)
	}
	if w.Altered {
		fields = nil
		line("  ", red, "Its stored arguments are not those that the agent sent. It can only be denied.")
	}
	cut := func(what string) {
		line("  ", yellow, fmt.Sprintf("… %s not shown; see `gatekeeper pending %.8s`", what, plain.Line(w.ID)))
	}
	for i, f := range fields {
		field(f, i == 0, line)
		if f.Omitted > 0 {
			cut(fmt.Sprintf("%d more bytes", f.Omitted))
		}
	}
	if dropped > 0 {
		cut(fmt.Sprintf("%d more arguments", dropped))
	}
	for _, f := range w.Findings {
		color := yellow
		if f.Effect == "confirm" && enforce.Grantable([]recorder.Finding{f}) { // the mode's own rule asks about every call
			color = faint
		}
		line("  ", color, plain.Line(f.Rule+": "+f.Message))
	}
	if offers(w) {
		line("  ", "", plain.Line("Can be remembered in "+w.Offer.Project+" as: "+strings.Join(w.Offer.Rules, ruleSeparator)))
	}
	line("  ", faint, plain.Line(standing(w, now)))
	return b.String()
}

// ruleSeparator stands between rules on one line.
const ruleSeparator = " + "

func offers(w *enforce.Waiting) bool { return w.Offer != nil && len(w.Offer.Rules) > 0 && !w.Altered }

// approvals names the keys that would approve a request.
func approvals(w *enforce.Waiting) string {
	if w.Altered {
		return ""
	}
	choices := "[y] approve  "
	if offers(w) {
		choices += "[m] and remember  [e] edit the rule  "
	}
	if w.Grantable {
		choices += "[t] tool for 10m  [a] tool always  "
	}
	if w.Grantable && w.RunsCommands {
		choices = "This tool runs commands, so [t] and [a] allow any command.\n" + choices
	}
	if len(choices) > 50 { // the other keys would not fit beside them
		choices = strings.TrimSpace(choices) + "\n"
	}
	return choices
}

func field(f card.Field, first bool, line func(lead, color, text string)) {
	name := plain.Line(f.Name)
	if f.Kind == card.Value {
		line("  │ ", "", name+": "+plain.Line(strings.Join(f.Lines, "")))
		return
	}
	if !first || f.Kind != card.Command || name != "command" {
		line("  │ ", "", name+":")
	}
	for i, text := range f.Lines {
		indent, color := "  ", ""
		switch {
		case f.Kind == card.Command && i == 0:
			indent, color = "$ ", bold
		case f.Kind == card.Command:
			indent, color = "> ", bold
		case f.Kind == card.Diff && strings.HasPrefix(text, "-"):
			color = red
		case f.Kind == card.Diff && strings.HasPrefix(text, "+"):
			color = green
		}
		line("  │ ", color, indent+strings.ReplaceAll(plain.Block(text), "\t", "⇥   "))
	}
}

func standing(w *enforce.Waiting, now time.Time) string {
	parts := []string{"run " + w.Run}
	if w.Caller != "" {
		parts = append(parts, "caller "+w.Caller)
	}
	if w.Left != (recorder.Budget{}) {
		parts = append(parts, timeline.Budget(w.Left)+" left")
	}
	parts = append(parts, fmt.Sprint("lapses in ", max(w.Expires.Sub(now), 0).Round(time.Second)))
	if w.Approvers > 1 {
		parts = append(parts, fmt.Sprintf("%d of %d approvals", len(w.Approved), w.Approvers))
	}
	if len(w.Approved) > 0 {
		parts = append(parts, "approved by "+strings.Join(w.Approved, ", "))
	}
	return strings.Join(parts, " · ")
}

// wrap breaks a text into rows of at most width columns, dropping nothing. A
// character that may be wide counts as two, so a row is never too long.
func wrap(text string, width int) (rows []string) {
	if width < 10 {
		return []string{text}
	}
	start, used := 0, 0
	for i, r := range text {
		columns := 1
		if r >= 0x1100 {
			columns = 2
		}
		if used += columns; used > width {
			rows, start, used = append(rows, text[start:i]), i, columns
		}
	}
	return append(rows, text[start:])
}

// Outcome tells what an answer did. w is the request after it.
func Outcome(w *enforce.Waiting, reply enforce.Reply) string {
	text := effect(w, reply)
	if w.RunsCommands && (reply.Always || reply.For > 0) {
		text += " This tool runs commands, so any command now passes, unless a pack or a list stops it."
	}
	if operator.HasSecret(reply.Reason) {
		text += " A secret in the reason was masked."
	}
	return text
}

func effect(w *enforce.Waiting, reply enforce.Reply) string {
	what := plain.Line(fmt.Sprintf("%.8s: %s in run %s", w.ID, w.Name(), w.Run))
	switch {
	case !reply.Approve:
		return "Denied " + what + "."
	case len(w.Approved) < w.Approvers:
		return fmt.Sprintf("Approved %s. It has %d of the %d approvals that it needs.", what, len(w.Approved), w.Approvers)
	case reply.Remember && offers(w):
		return fmt.Sprintf("Approved %s, and remembered %s in %s. `gatekeeper policy rules` lists what is remembered.",
			what, plain.Line(strings.Join(w.Offer.Rules, ruleSeparator)), plain.Line(w.Offer.Project))
	case reply.For > 0:
		return fmt.Sprintf("Approved %s, and this tool for %s. `gatekeeper revoke %.8s` ends that.", what, reply.For, plain.Line(w.ID))
	case reply.Always:
		return fmt.Sprintf("Approved %s, and this tool for the rest of the run. `gatekeeper revoke %.8s` ends that.", what, plain.Line(w.ID))
	}
	return "Approved " + what + "."
}
