package agent

import (
	"fmt"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent/permissions"
)

// An importer is a [Hook] that can read its agent's own permissions.
type importer interface {
	Permissions(project string) (*permissions.Imported, error)
}

// Import returns the permissions that an agent's settings give it in a project.
func Import(name, project string) (*permissions.Imported, error) {
	named, _ := Named(name)
	var able []string
	for _, a := range Hooked() {
		source, ok := a.Hook.(importer)
		if ok && a.Name == named.Name {
			return source.Permissions(project)
		}
		if ok {
			able = append(able, a.Name)
		}
	}
	return nil, fmt.Errorf("the permissions of %q cannot be imported; only those of %s can", name, strings.Join(able, ", "))
}
