package terminal

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

const (
	pollEvery = 500 * time.Millisecond
	// settle is how long the keyboard must be still before a new request takes
	// keys. It outlasts the delay before a held key repeats.
	settle = 700 * time.Millisecond
	// alone is how long no other key may follow a key, or it was the start of a word.
	alone = 400 * time.Millisecond
	// patience is how long the queue may take to answer. A connection can stall without breaking.
	patience = 15 * time.Second
	// linger is how long a key may still be meant for a request that has gone.
	linger   = 5 * time.Second
	grantFor = 10 * time.Minute

	commands = "ymetanrvsq"
	enter    = "\r\n"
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
	typing     // a denial's reason, or a rule to remember
	confirming // an answer that goes beyond the shown request waits for Enter
	gone       // the shown request was settled elsewhere; only Enter goes on
)

type watch struct {
	queue Queue
	out   io.Writer
	style func() Style

	phase   phase
	shown   enforce.Waiting
	goneAt  time.Time
	settled *time.Timer
	// prose is set while the keyboard sends text. Only Enter or Esc ends that,
	// and never a pause: people stop to think in mid-sentence.
	prose     bool
	held      string // a key that waits to prove alone
	proven    *time.Timer
	quit      bool
	reason    string
	editing   bool            // what is typed is a rule
	wider     enforce.Reply   // what is to be confirmed
	covered   int             // the other requests that a grant would let through
	skipped   []string        // ids, to be shown again after the others
	granted   enforce.Waiting // the request whose tool was granted last
	grantedAt time.Time
	problem   string // the last error shown
}

// Watch shows requests one at a time, and answers them with the keys that it
// reads from a terminal in raw mode. A key only ever answers the request that
// was on the screen when it was pressed, and a letter of a text is no key.
// A read from keys may outlive Watch.
func Watch(ctx context.Context, queue Queue, keys io.Reader, out io.Writer, style func() Style) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	w := &watch{queue: queue, out: out, style: style, settled: time.NewTimer(settle), proven: time.NewTimer(alone)}
	defer w.settled.Stop()
	defer w.proven.Stop()
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	input := read(ctx, keys)
	w.say("Watching for calls that need an answer. q quits.\n")
	w.refresh(ctx)
	for !w.quit {
		select {
		case <-ctx.Done():
			return
		case s, open := <-input:
			if open {
				w.press(ctx, s)
			} else {
				w.act(ctx) // nothing can follow it now
				w.quit = true
			}
		case <-poll.C:
			w.refresh(ctx)
		case <-w.proven.C:
			if len(input) == 0 {
				w.act(ctx)
			}
		case <-w.settled.C:
			if w.phase == settling && len(input) == 0 {
				w.ask()
			}
		}
	}
	w.say("\n")
}

func (w *watch) say(text string) { fmt.Fprint(w.out, strings.ReplaceAll(text, "\n", "\r\n")) }

// pending reads the queue, and tells when that stops or starts to work.
func (w *watch) pending(ctx context.Context) ([]enforce.Waiting, error) {
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	list, err := w.queue.Pending(limited)
	if err != nil && limited.Err() != nil {
		err = fmt.Errorf("the queue has not answered for %s; calls may be waiting, and this keeps trying", patience)
	}
	if err == nil && w.problem != "" {
		w.problem = ""
		w.say("\nThe queue can be read again.\n")
	} else if err != nil && err.Error() != w.problem && ctx.Err() == nil {
		w.problem = err.Error()
		w.say("\n" + w.style().paint(red, plain.Line(w.problem)) + "\n")
	}
	return list, err
}

func (w *watch) refresh(ctx context.Context) {
	list, err := w.pending(ctx)
	position := func(id string) int { return slices.IndexFunc(list, func(q enforce.Waiting) bool { return q.ID == id }) }
	switch {
	case w.phase == gone:
		if len(list) == 0 && !w.prose && time.Since(w.goneAt) > linger {
			w.phase = idle
		}
	case w.phase != idle:
		if err == nil && position(w.shown.ID) < 0 {
			w.lose()
		} else if err == nil {
			w.count(list)
		}
	case len(list) > 0:
		w.skipped = slices.DeleteFunc(w.skipped, func(id string) bool { return position(id) < 0 })
		next := slices.IndexFunc(list, func(q enforce.Waiting) bool { return !slices.Contains(w.skipped, q.ID) })
		if next >= 0 {
			w.phase, w.shown = settling, list[next]
			w.say("\a\n" + w.style().Card(&w.shown, time.Now(), false))
			w.count(list)
			if len(list) > 1 {
				w.say(w.style().paint(faint, w.others(list)) + "\n")
			}
			w.settled.Reset(settle)
		}
	}
}

func (w *watch) count(list []enforce.Waiting) {
	w.covered = 0
	for _, q := range list {
		if q.ID != w.shown.ID && covers(&w.shown, &q) {
			w.covered++
		}
	}
}

// others tells of the requests behind the shown one.
func (w *watch) others(list []enforce.Waiting) string {
	text := fmt.Sprintf("  %d more waiting", len(list)-1)
	if w.covered > 0 {
		text += fmt.Sprintf("; t and a also let %d of them through", w.covered)
	}
	return text
}

// covers reports whether a grant that is given with one request answers another.
func covers(given, q *enforce.Waiting) bool {
	return given.Grantable && q.Grantable && given.Run == q.Run && given.Caller == q.Caller && given.Name() == q.Name()
}

// lose tells that the shown request has gone. The rest of a reason is still text.
func (w *watch) lose() {
	why := "was answered elsewhere, or has lapsed"
	if covers(&w.granted, &w.shown) && w.shown.Asked.Before(w.grantedAt) {
		why = "no longer waits: your grant covers it"
	}
	w.prose, w.held = w.prose || w.phase == typing, ""
	w.phase, w.goneAt = gone, time.Now()
	w.say(fmt.Sprintf("\n%.8s %s. Press Enter to go on.\n", plain.Line(w.shown.ID), why))
}

const keysOff = "That looks like text, so keys answer nothing. Enter turns them back on.\n"

func (w *watch) ask() {
	w.phase = asking
	if w.prose {
		w.say(keysOff)
		return
	}
	w.say(fmt.Sprintf("%s[n] deny  [r] with reason  [v] view all  [s] skip\nAnswer %.8s: ", approvals(&w.shown), plain.Line(w.shown.ID)))
}

func (w *watch) press(ctx context.Context, s stroke) {
	if w.phase == settling {
		w.settled.Reset(settle)
	}
	switch {
	case !s.pasted && strings.ContainsAny(s.text, "\x03\x04"):
		w.quit = true
	case w.phase == typing:
		w.typeReason(ctx, s)
	case w.phase == confirming:
		w.confirm(ctx, s)
	case s.is(enter) && w.held != "":
		w.act(ctx)
	case s.is(enter) || s.is("\x1b") && w.prose:
		w.held = ""
		w.goOn(ctx)
	case w.prose:
	case s.prose() || s.is(commands) && w.held != "" && w.held != s.text:
		w.prose, w.held = true, ""
		if w.phase != settling { // or else ask says it
			w.say("\n" + keysOff)
		}
	case !s.is(commands):
		w.held = ""
	case s.is("r") && w.phase == asking:
		w.reason, w.editing = "", false
		w.askReason()
	case s.is("q") || w.phase == asking:
		w.held = s.text
		w.proven.Reset(alone)
	case w.phase == gone:
		w.say("That key answered nothing. Press Enter to go on.\n")
	}
}

// goOn is what Enter does. The text may go on in a new line, so the keyboard must be still again.
func (w *watch) goOn(ctx context.Context) {
	wasProse := w.prose
	w.prose = false
	switch {
	case w.phase == idle:
		w.skipped = nil
		w.refresh(ctx)
	case w.phase == gone:
		w.phase = idle
		w.refresh(ctx)
	case wasProse:
		w.phase = settling
		w.settled.Reset(settle)
	}
}

// act does what the held key asks for.
func (w *watch) act(ctx context.Context) {
	key := w.held
	w.held = ""
	if key == "q" {
		w.quit = true
	} else if w.phase == asking {
		w.choose(ctx, key)
	}
}

func (w *watch) choose(ctx context.Context, key string) {
	switch key {
	case "y":
		w.answer(ctx, enforce.Reply{Approve: true})
	case "m":
		w.propose(enforce.Reply{Approve: true, Remember: true})
	case "e":
		w.reason, w.editing = "", true
		if offers(&w.shown) {
			w.reason = strings.Join(w.shown.Offer.Rules, ruleSeparator)
		}
		w.askReason()
	case "t":
		w.propose(enforce.Reply{Approve: true, For: grantFor})
	case "a":
		w.propose(enforce.Reply{Approve: true, Always: true})
	case "n":
		w.answer(ctx, enforce.Reply{})
	case "v":
		w.say("\n\n" + w.style().Card(&w.shown, time.Now(), true))
		w.ask()
	case "s":
		w.say("skipped; Enter shows it again once the others are done\n")
		w.phase, w.skipped = idle, append(w.skipped, w.shown.ID)
		w.refresh(ctx)
	}
}

func (w *watch) answer(ctx context.Context, reply enforce.Reply) {
	after, err := w.queue.Answer(ctx, w.shown.ID, reply)
	if err != nil {
		w.say("\n" + w.style().paint(red, "Not answered: "+plain.Line(err.Error())) + "\n")
		w.refresh(ctx)
		switch w.phase {
		case typing:
			w.askReason()
		case asking, confirming: // keys that came meanwhile have not seen the error
			w.phase = settling
			w.settled.Reset(settle)
		}
		return
	}
	if reply.Always || reply.For > 0 {
		w.granted, w.grantedAt = w.shown, time.Now()
	}
	w.say("\n" + Outcome(&after, reply) + "\n")
	w.phase, w.skipped = idle, append(w.skipped, w.shown.ID) // it may still wait for another approver
	w.refresh(ctx)
}
