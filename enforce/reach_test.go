package enforce

import (
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// A server names its own tools, so it can have one with the name of its sandbox's connections.
func TestAGrantOfAToolOpensNoHost(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved, Approval: Approval{Hold: time.Minute}})
	tool := func() *Call {
		return &Call{Server: "db", Tool: "Connect", Args: []byte(`{"host":"example.com","port":443}`)}
	}
	w.answer(w.admit(run, tool(), Held, "approval-required").Request, Reply{Approve: true, Always: true})
	w.admit(run, tool(), recorder.Confirmed, "")

	connection := tool()
	connection.Reach = Unlisted
	w.admit(run, connection, Held, "sandbox-host")
}
