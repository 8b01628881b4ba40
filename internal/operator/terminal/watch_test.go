package terminal

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
)

// A fakeQueue is watched on synctest's clock.
type fakeQueue struct {
	mu       sync.Mutex
	ids      []string
	answered []string
}

func (q *fakeQueue) set(ids ...string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.ids = ids
}

func (q *fakeQueue) Pending(context.Context) (list []enforce.Waiting, _ error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, id := range q.ids {
		list = append(list, enforce.Waiting{ID: id, Grantable: true, Offer: &enforce.Offer{Rules: []string{"a(b)"}}})
	}
	return list, nil
}

func (q *fakeQueue) Answer(_ context.Context, id string, reply enforce.Reply) (enforce.Waiting, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !slices.Contains(q.ids, id) {
		return enforce.Waiting{}, enforce.ErrSettled
	}
	q.ids = slices.DeleteFunc(q.ids, func(other string) bool { return other == id })
	q.answered = append(q.answered, fmt.Sprint(id, ":", reply.Approve))
	if reply.Remember {
		q.answered = append(q.answered, "remembered:"+reply.Rules)
	}
	return enforce.Waiting{ID: id}, nil
}

func TestAKeyAnswersOnlyWhatWasShown(t *testing.T) {
	// A step is a time to wait, =IDS to replace the queue, or what one read returns.
	for name, c := range map[string]struct{ steps, want string }{
		"in turn":               {"=1,2 2s y 2s n", "1:true 2:false"},
		"remembered":            {"=1 2s m 2s \r", "1:true remembered:"},
		"granted":               {"=1 2s t 1s \r", "1:true"},
		"a grant unconfirmed":   {"=1 2s a 1m", ""},
		"a rule unconfirmed":    {"=1 2s m 1m", ""},
		"a grant withdrawn":     {"=1 2s a 1s \x1b \r n", "1:false"},
		"a grant that lapses":   {"=1,2 2s t 1s =2 1s \r 2s", ""},
		"a slow word":           {"=1 2s t 600ms r 600ms y 600ms \r 2s", ""},
		"a slow word of grants": {"=1 2s a 600ms t 600ms \r 2s", ""},
		"a letter, and Enter":   {"=1 2s a \r 2s", ""},
		"a rule edited":         {"=1 2s e 1s \x7f c ) \r", "1:true remembered:a(bc)"},
		"a word like remember":  {"=1 2s m 150ms y 2s", ""},
		"typed ahead":           {"y =1 2s", ""},
		"just as it appears":    {"=1 600ms y 2s", ""},
		"pressed twice":         {"=1,2 2s y 100ms y 2s", "1:true"},
		"held down":             {"=1,2 2s y 660ms" + strings.Repeat(" y 30ms", 100), "1:true"},
		"replaced unseen":       {"=1 2200ms =2 y 2s y 1m y", ""},
		"replaced, and Enter":   {"=1 2s =2 2s y \r 2s n", "2:false"},
		"another comes first":   {"=2 2s =1,2 2s y", "2:true"},
		"long after it lapsed":  {"=1 2s = 1m =2 2s y", "2:true"},
		"an arrow or a paste":   {"=1 2s \x1b[a yes", ""},
		"skipped":               {"=1,2 2s s 2s y 2s y \r 2s n", "2:true 1:false"},
		"a word":                {"=1 2s t 150ms h 150ms e 2s", ""},
		"a word of keys":        {"=1 2s a 150ms n 150ms y 2s", ""},
		"a pause in a text":     {"=1 2s h 100ms i 1m t 1m", ""},
		"a text typed ahead":    {"h i =1 1m y 1m", ""},
		"a text, and Enter":     {"=1 2s h i \r y 2s n", "1:false"},
		"a key, and Enter":      {"=1 2s y \r", "1:true"},
		"a reason that lapses":  {"=1,2 2s r n o =2 1m q 1s t 1s \r 2s n", "2:false"},
		"a reason outlasts all": {"=1 2s r n o = 1m =2 2s t 2s", ""},
		"a second line":         {"=1,2 2s r n o \r 2s t 100ms h 2s", "1:false"},
		"a pasted key":          {"=1 2s \x1b[200~y\x1b[201~ 2s n", "1:false"},
		"a paste in pieces":     {"=1 2s \x1b[200~ y 1s \r 1s t 1s \x1b[2 01~ 2s n", "1:false"},
		"pasted lines":          {"=1,2 2s r \x1b[200~no\r 2s t 2s \x1b[201~ 2s", ""},
		"unmarked pasted lines": {"=1,2 2s r no\rmore 2s t 2s", ""},
		"a huge paste":          {"=1 2s \x1b[200~" + strings.Repeat("y", 12280) + "\x1b[201~ 2s n", "1:false"},
		"a reason withdrawn":    {"=1 2s r y q \x1b y", "1:true"},
	} {
		synctest.Test(t, func(t *testing.T) {
			queue, done := &fakeQueue{}, make(chan struct{})
			keys, keyboard := io.Pipe()
			go func() {
				defer close(done)
				Watch(t.Context(), queue, keys, io.Discard, func() Style { return Style{} })
			}()
			for step := range strings.SplitSeq(c.steps, " ") {
				synctest.Wait()
				if wait, err := time.ParseDuration(step); err == nil {
					time.Sleep(wait)
				} else if ids, found := strings.CutPrefix(step, "="); found {
					queue.set(strings.FieldsFunc(ids, func(r rune) bool { return r == ',' })...)
				} else {
					fmt.Fprint(keyboard, step)
				}
			}
			keyboard.Close()
			if <-done; strings.Join(queue.answered, " ") != c.want {
				t.Errorf("%s: answered %q, want %q", name, queue.answered, c.want)
			}
		})
	}
}

func TestPaddingCannotPassForTheCardsOwnLines(t *testing.T) {
	w := enforce.Waiting{Args: []byte(`{"command":"ls` + strings.Repeat(" ", 74) + `FAKE\nFAKE` + strings.Repeat("漢", 50) + `"}`)}
	card := Style{Width: 40}.Card(&w, time.Time{}, false)
	for row := range strings.Lines(card) {
		gutter := strings.HasPrefix(row, "  │ ") || strings.HasPrefix(row, "  ↪ ")
		if len([]rune(row))+strings.Count(row, "漢") > 40 || strings.Contains(row, "FAKE") && !gutter {
			t.Errorf("row %q is too wide, or has no gutter", row)
		}
	}
	if strings.Count(card, "漢") != 50 {
		t.Errorf("text is lost:\n%s", card)
	}
}

func TestACommandDoesNotPassForPartOfTheFieldAboveIt(t *testing.T) {
	w := enforce.Waiting{Args: []byte(`{"cmd":"ls","command":"make"}`)}
	if card := (Style{}).Card(&w, time.Time{}, false); !strings.Contains(card, "  │ cmd:\n  │ $ ls\n  │ command:\n  │ $ make\n") {
		t.Error(card)
	}
}
