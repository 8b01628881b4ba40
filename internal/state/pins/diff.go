package pins

import (
	"fmt"
	"maps"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

// A Difference is one value of a definition that has changed, as JSON. A side that lacks it is empty.
type Difference struct {
	Path   string `json:"path"`
	Before string `json:"before"`
	After  string `json:"after"`
}

// Differences returns how the changed definition differs from the pinned one.
func (p *Pin) Differences() (list []Difference) {
	if p.Changed == nil {
		return nil
	}
	before, after := map[string]string{}, map[string]string{}
	if p.Pinned.Hash != "" {
		flatten(jsonwalk.New(p.Pinned.Definition), "", before)
	}
	flatten(jsonwalk.New(p.Changed.Definition), "", after)
	all := maps.Clone(before)
	maps.Copy(all, after)
	for _, path := range slices.Sorted(maps.Keys(all)) {
		if before[path] != after[path] {
			list = append(list, Difference{path, before[path], after[path]})
		}
	}
	return list
}

func flatten(c *jsonwalk.Cursor, path string, leaves map[string]string) {
	count := 0
	switch kind := c.Kind(); kind {
	case '{':
		c.Object(func(key string) {
			count++
			// Quoting keeps two paths from reading alike, which would hide a change.
			if !slices.ContainsFunc([]byte(key), func(b byte) bool { return b == '.' || b == '[' }) && key != "" {
				flatten(c, path+"."+key, leaves)
			} else {
				flatten(c, fmt.Sprintf("%s[%q]", path, key), leaves)
			}
		})
		if count == 0 {
			leaves[path] = "{}"
		}
	case '[':
		c.Array(func() { flatten(c, fmt.Sprintf("%s[%d]", path, count), leaves); count++ })
		if count == 0 {
			leaves[path] = "[]"
		}
	default:
		leaves[path] = string(c.Raw())
	}
}
