package cli

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/door/hook"
	"github.com/gatekeeper/gatekeeper/internal/state/pins"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A pinnedTool is one entry of `policy pins --json`.
type pinnedTool struct {
	Server      string            `json:"server"`
	Upstream    string            `json:"upstream"`
	Tool        string            `json:"tool"`
	Hash        string            `json:"hash"`
	Pinned      time.Time         `json:"pinned"`
	Changed     bool              `json:"changed"`
	Differences []pins.Difference `json:"differences"`

	of *pins.Server
}

func pinnedTools(store *recorder.Store) ([]pinnedTool, error) {
	servers, err := pins.List(store.Files())
	slices.SortStableFunc(servers, func(a, b *pins.Server) int { return strings.Compare(a.Name, b.Name) })
	tools := []pinnedTool{}
	for _, s := range servers {
		for _, name := range slices.Sorted(maps.Keys(s.Tools)) {
			pin := s.Tools[name]
			tools = append(tools, pinnedTool{s.Name, s.Upstream, name, pin.Pinned.Hash, pin.Pinned.Time, pin.Changed != nil, listOf(pin.Differences()), s})
		}
	}
	return tools, err
}

// knownTools looks a tool up among an agent's built-in ones and the pins.
func knownTools(store *recorder.Store) func(server, name string) *enforce.Tool {
	pinned := sync.OnceValue(func() map[[2]string]*enforce.Tool {
		tools, _ := pinnedTools(store) // without them, no tool is @read-only
		known := map[[2]string]*enforce.Tool{}
		for _, t := range tools {
			var definition struct{ Annotations json.RawMessage }
			var hints struct{ ReadOnlyHint bool }
			if pin := t.of.Tools[t.Tool]; t.Changed {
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
			return hook.BuiltIn(name)
		}
		return pinned()[[2]string{server, name}]
	}
}

func (a *app) policyPinsCommand() *cobra.Command {
	var asJSON bool
	cmd := jsonFlag(&cobra.Command{
		Use: "pins", Short: "Show how servers' tools have changed since they were first seen", Args: needArgs(),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
			tools, err := pinnedTools(store)
			if err != nil {
				return err
			}
			if asJSON {
				return writeJSON(a.stdout, tools)
			}
			changed := 0
			for i, t := range tools {
				if i == 0 || tools[i-1].of != t.of {
					a.printf("%s: %s pinned for %s\n", t.Server, count(len(t.of.Tools), "tool"), t.Upstream)
					if len(t.of.Tools) >= pins.MaxTools {
						a.printf("  That is the limit: a further tool has no pin, and is not trusted as @read-only.\n")
					}
				}
				if t.Changed {
					changed++
					a.printChange(t)
				}
			}
			if changed == 0 {
				a.printf("No tool has changed.\n")
			} else {
				a.printf("%s changed. If you trust a change: gatekeeper policy pins accept SERVER/TOOL\n", count(changed, "tool"))
			}
			return nil
		}),
	}, &asJSON)
	cmd.AddCommand(&cobra.Command{
		Use: "accept SERVER[/TOOL]", Short: "Pin the changed definition of a tool, or of all of a server's", Args: needArgs("SERVER[/TOOL]"),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
			tools, err := pinnedTools(store)
			if err != nil {
				return err
			}
			tools = slices.DeleteFunc(tools, func(t pinnedTool) bool { return !t.Changed || args[0] != t.Server && args[0] != t.Server+"/"+t.Tool })
			if len(tools) == 0 {
				return fmt.Errorf("%q names no changed tool; `gatekeeper policy pins` lists them", args[0])
			}
			for _, t := range tools {
				a.printChange(t)
				if err := t.of.Accept(store.Files(), t.Tool); err != nil {
					return err
				}
			}
			a.printf("Accepted %s.\n", count(len(tools), "change"))
			return nil
		}),
	})
	return cmd
}

func (a *app) printChange(t pinnedTool) {
	a.printf("  %s/%s has changed:\n", t.Server, t.Tool)
	for _, d := range t.Differences {
		a.printf("    %s\n", strings.TrimPrefix(d.Path, "."))
		if d.Before != "" {
			a.printf("      - %s\n", d.Before)
		}
		if d.After != "" {
			a.printf("      + %s\n", d.After)
		}
	}
}
