package cursor

import (
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// Needs returns what Cursor's command needs in a sandbox.
func Needs(string) sandbox.Bounds {
	own := setup.Home("", ".cursor")
	return sandbox.Bounds{
		Write: sandbox.In(own, "chats", "projects"),
		Hosts: sandbox.Hosts{{Name: "*.cursor.sh"}},
		Env:   []string{"CURSOR_API_KEY"},
	}
}
