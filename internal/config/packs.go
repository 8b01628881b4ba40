package config

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gatekeeper/gatekeeper/rego"
)

// checkPacks gives a pack that does not exist the line that names it. Other
// faults of a pack are found when it is loaded, and have lines of its own.
func checkPacks(f *File) error {
	for key, rules := range f.layers() {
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
	return nil
}

// layers returns each set of rules in the file, by the prefix of its keys.
func (f *File) layers() map[string]*Rules {
	layers := map[string]*Rules{"": &f.Rules}
	for _, scope := range f.Scopes() {
		if scope.Caller != "" {
			layers["callers."+scope.Caller+".policy."] = f.Callers[scope.Caller].Policy
		} else if scope.Server != "" {
			layers["servers."+scope.Server+".policy."] = f.Servers[scope.Server].Policy
		}
	}
	return layers
}
