package rehearse

import (
	"cmp"
	"encoding/json"
	"sync"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/state/pins"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// KnownTools looks a tool up among an agent's built-in ones and the pins.
func KnownTools(store *recorder.Store, builtIn func(name string) *enforce.Tool) func(server, name string) *enforce.Tool {
	pinned := sync.OnceValue(func() map[[2]string]*enforce.Tool {
		tools, _ := pins.Entries(store.Files()) // without them, no tool is @read-only
		known := map[[2]string]*enforce.Tool{}
		for _, t := range tools {
			var definition struct{ Annotations json.RawMessage }
			var hints struct{ ReadOnlyHint bool }
			if pin := t.Of.Tools[t.Tool]; t.Changed {
				known[[2]string{t.Server, t.Tool}] = enforce.ChangedTool(t.Tool, pin.Pinned.Definition, pin.Changed.Definition)
			} else if json.Unmarshal(pin.Pinned.Definition, &definition) == nil {
				_ = json.Unmarshal(definition.Annotations, &hints) // it may have none
				known[[2]string{t.Server, t.Tool}] = &enforce.Tool{Name: t.Tool, Annotations: definition.Annotations, ReadOnly: hints.ReadOnlyHint}
			}
		}
		return known
	})
	return func(server, name string) *enforce.Tool {
		if server == "" {
			return builtIn(name)
		}
		return pinned()[[2]string{server, name}]
	}
}

// policyTool returns a call's tool as policies name it.
func policyTool(c *recorder.Call) string { return cmp.Or(c.JudgedAs, c.Tool) }
