package state

import (
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// ChangeKey names a call of a run among the checkpoints, alike in each process that deals with it.
func ChangeKey(run string, c *recorder.Call) string {
	o := c.Origin
	key := []string{run, o.Transport, o.ToolUseID}
	if o.ToolUseID == "" {
		key = append(key, o.Session, o.RequestID, c.Name(), c.Args.SHA256)
	}
	return strings.Join(key, "\n")
}
