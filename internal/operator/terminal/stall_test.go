package terminal

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
)

// A stallingQueue never answers the first time that it is read.
type stallingQueue struct {
	fakeQueue
	asked bool
}

func (q *stallingQueue) Pending(ctx context.Context) ([]enforce.Waiting, error) {
	if q.asked {
		return q.fakeQueue.Pending(ctx)
	}
	q.asked = true
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestAWatchTellsOfAStallAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		queue, screen := &stallingQueue{}, &strings.Builder{}
		queue.set("1")
		keys, keyboard := io.Pipe()
		defer keyboard.Close()
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		Watch(ctx, queue, keys, screen, func() Style { return Style{} })
		for _, want := range []string{"has not answered for 15s", "can be read again", "Answer 1:"} {
			if !strings.Contains(screen.String(), want) {
				t.Errorf("%q is not in %q", want, screen)
			}
		}
	})
}
