// Package hook has moved to internal/hook.
package hook

import (
	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/hook"
)

// BuiltIn is [hook.BuiltIn].
func BuiltIn(tool string) *enforce.Tool { return hook.BuiltIn(tool) }
