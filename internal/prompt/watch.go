package prompt

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/plain"
)

const (
	pollEvery = 500 * time.Millisecond
	// settle is how long the keyboard must be still before a new request takes
	// keys. It outlasts the delay before a held key repeats.
	settle = 700 * time.Millisecond
	// linger is how long a key may still be meant for a request that has gone.
	linger   = 5 * time.Second
	grantFor = 10 * time.Minute
)

// A Queue holds the requests that a watch shows.
type Queue interface {
	Pending(ctx context.Context) ([]enforce.Waiting, error)
	Answer(ctx context.Context, id string, reply enforce.Reply) (enforce.Waiting, error)
}

type phase int

const (
	idle     phase = iota
	settling       // a request is shown, and takes no key yet
	asking
	typing // a denial's reason
	gone   // the shown request was settled elsewhere; only Enter goes on
)

type watch struct {
	queue Queue
	out   io.Writer
	style func() Style

	phase   phase
	shown   enforce.Waiting
	goneAt  time.Time
	settled *time.Timer
	reason  string
	skipped []string // ids, to be shown again after the others
	problem string   // the last error shown
}

// Watch shows requests one at a time, and answers them with the keys that it
// reads from a terminal in raw mode. A key only ever answers the request that
// was on the screen when it was pressed. A read from keys may outlive Watch.
func Watch(ctx context.Context, queue Queue, keys io.Reader, out io.Writer, style func() Style) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	w := &watch{queue: queue, out: out, style: style, settled: time.NewTimer(settle)}
	defer w.settled.Stop()
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	input := read(ctx, keys)
	w.say("Watching for calls that need an answer. q quits.\n")
	w.refresh(ctx)
	for {
		select {
		case <-ctx.Done():
			return
		case typed, open := <-input:
			if !open || strings.ContainsAny(typed, "\x03\x04") || typed == "q" && w.phase != typing {
				w.say("\n")
				return
			}
			w.press(ctx, typed)
		case <-poll.C:
			w.refresh(ctx)
		case <-w.settled.C:
			if w.phase == settling && len(input) == 0 {
				w.ask()
			}
		}
	}
}

// read passes on what each read returns. An arrow key or a paste comes as
// several bytes at once, and so is never taken for the letters in it.
func read(ctx context.Context, keys io.Reader) <-chan string {
	input := make(chan string, 1024)
	go func() {
		defer close(input)
		for buf := make([]byte, 4096); ; {
			n, err := keys.Read(buf)
			if err != nil {
				return
			}
			select {
			case input <- string(buf[:n]):
			case <-ctx.Done():
				return
			}
		}
	}()
	return input
}

func (w *watch) say(text string) { fmt.Fprint(w.out, strings.ReplaceAll(text, "\n", "\r\n")) }

func (w *watch) refresh(ctx context.Context) {
	list, err := w.queue.Pending(ctx)
	if err == nil {
		w.problem = ""
	} else if err.Error() != w.problem && ctx.Err() == nil {
		w.problem = err.Error()
		w.say("\n" + w.style().paint(red, plain.Line(w.problem)) + "\n")
	}
	position := func(id string) int { return slices.IndexFunc(list, func(q enforce.Waiting) bool { return q.ID == id }) }
	switch {
	case w.phase == gone:
		if len(list) == 0 && time.Since(w.goneAt) > linger {
			w.phase = idle
		}
	case w.phase != idle:
		if err == nil && position(w.shown.ID) < 0 {
			w.phase, w.goneAt = gone, time.Now()
			w.say(fmt.Sprintf("\n%.8s was answered elsewhere, or has lapsed. Press Enter to go on.\n", plain.Line(w.shown.ID)))
		}
	case len(list) > 0:
		w.skipped = slices.DeleteFunc(w.skipped, func(id string) bool { return position(id) < 0 })
		next := slices.IndexFunc(list, func(q enforce.Waiting) bool { return !slices.Contains(w.skipped, q.ID) })
		if next >= 0 {
			w.phase, w.shown = settling, list[next]
			w.say("\a\n" + w.style().Card(&w.shown, time.Now(), false))
			if len(list) > 1 {
				w.say(w.style().paint(faint, fmt.Sprintf("  %d more waiting", len(list)-1)) + "\n")
			}
			w.settled.Reset(settle)
		}
	}
}

func (w *watch) ask() {
	w.phase = asking
	choices := "[y] approve  "
	if w.shown.Altered {
		choices = ""
	} else if w.shown.Grantable {
		choices += "[t] tool for 10m  [a] tool always  "
	}
	w.say(fmt.Sprintf("%s[n] deny  [r] with reason  [v] view all  [s] skip\nAnswer %.8s: ", choices, plain.Line(w.shown.ID)))
}

func (w *watch) press(ctx context.Context, typed string) {
	enter := typed == "\r" || typed == "\n"
	switch w.phase {
	case settling:
		w.settled.Reset(settle)
	case typing:
		w.typeReason(ctx, typed)
	case asking:
		w.choose(ctx, typed)
	case gone, idle:
		if enter {
			if w.phase == idle {
				w.skipped = nil
			}
			w.phase = idle
			w.refresh(ctx)
		} else if w.phase == gone {
			w.say("That key answered nothing. Press Enter to go on.\n")
		}
	}
}

func (w *watch) choose(ctx context.Context, key string) {
	switch key {
	case "y":
		w.answer(ctx, enforce.Reply{Approve: true})
	case "t":
		w.answer(ctx, enforce.Reply{Approve: true, For: grantFor})
	case "a":
		w.answer(ctx, enforce.Reply{Approve: true, Always: true})
	case "n":
		w.answer(ctx, enforce.Reply{})
	case "r":
		w.phase, w.reason = typing, ""
		w.say("\nReason (Enter denies, Esc goes back): ")
	case "v":
		w.say("\n\n" + w.style().Card(&w.shown, time.Now(), true))
		w.ask()
	case "s":
		w.say("skipped; Enter shows it again once the others are done\n")
		w.phase, w.skipped = idle, append(w.skipped, w.shown.ID)
		w.refresh(ctx)
	}
}

func (w *watch) typeReason(ctx context.Context, typed string) {
	if typed == "\x1b" {
		w.say("\n")
		w.ask()
	}
	if strings.HasPrefix(typed, "\x1b") {
		return
	}
	for _, r := range typed {
		switch {
		case r == '\r' || r == '\n':
			w.answer(ctx, enforce.Reply{Reason: w.reason})
			return
		case (r == '\x7f' || r == '\b') && w.reason != "":
			_, size := utf8.DecodeLastRuneInString(w.reason)
			w.reason = w.reason[:len(w.reason)-size]
			w.say("\b \b")
		case !plain.Hidden(r):
			w.reason += string(r)
			w.say(string(r))
		}
	}
}

func (w *watch) answer(ctx context.Context, reply enforce.Reply) {
	after, err := w.queue.Answer(ctx, w.shown.ID, reply)
	if err != nil {
		w.say("\n" + w.style().paint(red, "Not answered: "+plain.Line(err.Error())) + "\n")
		if w.refresh(ctx); w.phase != gone {
			w.ask()
		}
		return
	}
	w.say("\n" + Outcome(&after, reply) + "\n")
	w.phase, w.skipped = idle, append(w.skipped, w.shown.ID) // it may still wait for another approver
	w.refresh(ctx)
}
