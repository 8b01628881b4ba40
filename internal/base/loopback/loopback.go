// Package loopback tells from its text alone whether a host is this machine.
package loopback

import (
	"net/netip"
	"strings"
)

// Host reports whether a name or an address, without a port, is a loopback one.
func Host(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.Unmap().IsLoopback() || strings.EqualFold(host, "localhost")
}
