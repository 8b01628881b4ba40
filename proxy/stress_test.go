package proxy_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Buffers are reused, so calls in flight together must not end up with each other's bytes.
// The rig checks that every call has ended in the journal, however it was interrupted.
func TestManyCallsAtOnce(t *testing.T) {
	const calls = 60
	args := func(i int) string { return fmt.Sprintf(`{"i":"%s"}`, strings.Repeat(fmt.Sprint(i, " "), i*i*10)) }
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		var working sync.WaitGroup
		defer working.Wait()
		working.Go(func() {
			for range calls {
				a := <-s.arrivals
				working.Go(func() { a.answer(field(a.text, "params", "arguments")) })
			}
		})
		working.Go(func() {
			for i := range calls {
				c.send(c.call(fmt.Sprint(i), "echo", args(i)))
			}
		})
		hashes := map[string]string{}
		for range calls {
			got := c.next()
			var i int
			_, err := fmt.Sscan(field(got, "id"), &i)
			r.must(err)
			r.equal(field(got, "result"), args(i))
			hashes[fmt.Sprint(i)] = recorder.Commit([]byte(args(i))).SHA256
		}
		for _, record := range r.records(recorder.TypeCall) {
			r.equal(record.Call.Args.SHA256, hashes[record.Call.Origin.RequestID])
		}

		// Then all ends at once: some calls are held, some sent, and some on their way.
		for i := range 20 {
			c.send(c.call(fmt.Sprint(i), []string{"echo", "gated"}[i%2], args(i), fmt.Sprintf(`"progressToken":%d`, i)))
			if i%3 == 0 {
				c.send(note("notifications/cancelled", fmt.Sprintf(`{"requestId":%d}`, i)))
			}
		}
	}, func(p *enforce.Policy) { p.Packs, p.Mode, p.Approval.Skip = nil, enforce.Approved, []string{"echo"} })
}
