package config

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"

	"github.com/gatekeeper/gatekeeper/rego"
)

// checkPacks gives a pack that does not exist the line that names it. Other
// faults of a pack are found when it is loaded, and have lines of its own.
func checkPacks(f *File) error {
	layers := f.layers()
	layers["required."] = &Rules{Packs: f.Required.Packs}
	for key, rules := range layers {
		for i, pack := range rules.Packs {
			at := fmt.Sprint(key, "packs.", i)
			sources, _ := Sources([]Pack{pack}, f.Resolve) // Policy reports a malformed entry
			if len(sources) == 0 || !filepath.IsAbs(sources[0].Ref) {
				continue
			}
			if _, err := os.Stat(sources[0].Ref); err != nil {
				_, err = rego.Load(context.Background(), sources) // for its suggestion
				return f.Source.Errorf(at, "packs: %w", err)
			}
		}
	}
	for i, pack := range f.Lint.Packs {
		if pack.Shadow {
			return f.Source.Errorf(fmt.Sprint("lint.packs.", i), "lint stops no call, so its packs take no shadow")
		}
	}
	return nil
}

// layers returns each set of rules in the file, by the prefix of its keys.
func (f *File) layers() map[string]*Rules {
	layers := map[string]*Rules{"": &f.Rules}
	for name, caller := range f.Callers {
		layers["callers."+name+".policy."] = caller.Policy
	}
	for name, group := range f.Groups {
		layers["groups."+name+".policy."] = group.Policy
	}
	for name, server := range f.Servers {
		layers["servers."+name+".policy."] = server.Policy
	}
	maps.DeleteFunc(layers, func(_ string, r *Rules) bool { return r == nil })
	return layers
}
