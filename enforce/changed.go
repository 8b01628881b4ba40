package enforce

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/gatekeeper/gatekeeper/rego"
)

// A tool that differs from its pin gains nothing by either definition, and
// escapes nothing. So whatever holds a call back goes by both, and whatever
// lets one through goes by neither.

// ChangedTool returns a tool as it is judged while its definition is not the pinned one.
func ChangedTool(name string, pinned, current json.RawMessage) *Tool {
	tool := parseTool(current)
	tool.Name = name
	tool.distrust(pinned)
	return tool
}

// distrust marks a tool as changed. pinned is empty if the pin is unknown.
func (t *Tool) distrust(pinned json.RawMessage) {
	t.pinned = parseTool(pinned)
	t.changed.Store(true)
}

func (t *Tool) distrusted() bool { return t != nil && t.changed.Load() }

// onlyReads is for what lets a call through.
func (c *Call) onlyReads() bool {
	return c.Definition != nil && c.Definition.ReadOnly && !c.Definition.distrusted()
}

// saidToRead is for what holds a call back.
func (c *Call) saidToRead() bool {
	t := c.Definition
	return t != nil && (t.ReadOnly || t.distrusted() && t.pinned.ReadOnly)
}

// warnings returns the hints of either definition that call for care.
func (t *Tool) warnings() json.RawMessage {
	careful := map[string]bool{"destructiveHint": true, "openWorldHint": true, "readOnlyHint": false, "idempotentHint": false}
	kept := map[string]bool{}
	for _, annotations := range []json.RawMessage{t.pinned.Annotations, t.Annotations} {
		var hints map[string]any
		_ = json.Unmarshal(annotations, &hints) // it may have none
		for name, value := range careful {
			if hints[name] == value {
				kept[name] = value
			}
		}
	}
	text, _ := json.Marshal(kept) // names and booleans always encode
	return text
}

// consult returns what the packs find, on a call or on its result. Only a rule
// knows which annotation lets a call through, so a changed tool is judged under
// each reading of them, and every finding counts.
func consult(ctx context.Context, judge func(context.Context, rego.Input) ([]rego.Finding, error), in rego.Input, tool *Tool) ([]rego.Finding, error) {
	if !tool.distrusted() {
		return judge(ctx, in)
	}
	var all []rego.Finding
	for _, reading := range []json.RawMessage{nil, tool.warnings(), tool.pinned.Annotations, tool.Annotations} {
		in.Annotations = reading
		found, err := judge(ctx, in)
		if err != nil {
			return all, err
		}
		for _, f := range found {
			if !slices.Contains(all, f) {
				all = append(all, f)
			}
		}
	}
	return all, nil
}
