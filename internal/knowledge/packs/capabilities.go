package packs

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Capabilities is what a pack's Rego may use.
func Capabilities() *ast.Capabilities {
	caps := ast.CapabilitiesForThisVersion()
	caps.AllowNet = []string{}
	caps.Builtins = slices.DeleteFunc(caps.Builtins, func(b *ast.Builtin) bool { return ReachesOut(b.Name) })
	return caps
}

// ReachesOut reports whether a built-in function can reach the network, the
// environment or the disk. The schema functions follow $ref to files and URLs.
func ReachesOut(name string) bool {
	switch name {
	case "http.send", "net.lookup_ip_addr", "opa.runtime", "json.match_schema", "json.verify_schema":
		return true
	}
	return false
}
