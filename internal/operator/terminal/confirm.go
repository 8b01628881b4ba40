package terminal

import (
	"context"
	"fmt"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// propose says what a grant or a remembered answer would allow, and waits for Enter.
// No pause tells a key from the first letter of a word that is typed slowly.
func (w *watch) propose(reply enforce.Reply) {
	text := "Approve every call of " + w.shown.Name()
	switch {
	case reply.Remember && offers(&w.shown):
		text = "Approve, and remember " + strings.Join(w.shown.Offer.Rules, ruleSeparator)
	case reply.Remember:
		text = "Approve, and remember this call"
	case reply.Always:
		text += " for the rest of the run"
	default:
		text += fmt.Sprintf(" for %.0f minutes", grantFor.Minutes())
	}
	if !reply.Remember && w.covered > 0 {
		text += fmt.Sprintf(", with %d more now waiting, unread", w.covered)
	}
	w.phase, w.wider = confirming, reply
	w.say("\n" + plain.Line(text) + "?\nEnter confirms, Esc goes back: ")
}

// confirm takes any stroke but Enter and Esc for the rest of a text.
func (w *watch) confirm(ctx context.Context, s stroke) {
	if s.is(enter) {
		w.answer(ctx, w.wider)
		return
	}
	w.prose = !s.is("\x1b")
	w.say("\n")
	w.ask()
}
