//go:build !unix

package inline

import "net"

// Without a way to see that an idle connection was closed, every request goes to Other.
const canProbe = false

func isQuiet(net.Conn) bool { return false }
