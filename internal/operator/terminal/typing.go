package terminal

import (
	"context"
	"strings"
	"unicode/utf8"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

func (w *watch) askReason() {
	w.phase = typing
	prompt := "Reason (Enter denies, Esc goes back): "
	if w.editing {
		prompt = "Rule (Enter approves and remembers it, Esc goes back): "
	}
	w.say("\n" + prompt + plain.Line(w.reason))
}

func (w *watch) typeReason(ctx context.Context, s stroke) {
	if s.is("\x1b") {
		w.say("\n")
		w.ask()
	}
	if !s.pasted && strings.HasPrefix(s.text, "\x1b") {
		return
	}
	text := strings.TrimRight(s.text, enter)
	for _, r := range text {
		switch {
		case r == '\r' || r == '\n' || r == '\t':
			w.reason += " "
			w.say(" ")
		case (r == '\x7f' || r == '\b') && w.reason != "":
			_, size := utf8.DecodeLastRuneInString(w.reason)
			w.reason = w.reason[:len(w.reason)-size]
			w.say("\b \b")
		case !plain.Hidden(r):
			w.reason += string(r)
			w.say(string(r))
		}
	}
	switch {
	case s.pasted || text == s.text:
	case !w.editing:
		w.answer(ctx, enforce.Reply{Reason: w.reason})
	case strings.TrimSpace(w.reason) != "":
		w.answer(ctx, enforce.Reply{Approve: true, Remember: true, Rules: strings.ReplaceAll(w.reason, ")"+ruleSeparator, ")\n")})
	}
}
