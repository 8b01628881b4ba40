package sandbox

import (
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
)

// pointless reports whether a variable leads to what is out of reach. Without it, programs fall back instead of failing.
func pointless(name string) bool {
	const names = "SSH_AUTH_SOCK SSH_AGENT_PID GPG_AGENT_INFO DOCKER_HOST DBUS_SESSION_BUS_ADDRESS DISPLAY WAYLAND_DISPLAY " +
		"XDG_RUNTIME_DIR TMUX TMPDIR TMP TEMP ALL_PROXY HTTP_PROXY HTTPS_PROXY NO_PROXY"
	return slices.Contains(strings.Fields(names), strings.ToUpper(name))
}

// Environ returns the environment inside: no secret but those that are passed by name, and the
// way to the proxy. withheld names the secrets that it leaves out, sorted.
func Environ(outside, pass []string) (env, withheld []string) {
	for _, entry := range outside {
		switch name, value, _ := strings.Cut(entry, "="); {
		case pointless(name):
		case !slices.Contains(pass, name) && secrets.Variable(name, value):
			withheld = append(withheld, name)
		default:
			env = append(env, entry)
		}
	}
	slices.Sort(withheld)
	const proxy, own = "http://" + proxyAddress, "localhost,127.0.0.1,::1,0.0.0.0"
	env = append(env, "TMPDIR=/tmp", "NODE_USE_ENV_PROXY=1",
		"HTTP_PROXY="+proxy, "http_proxy="+proxy, "HTTPS_PROXY="+proxy, "https_proxy="+proxy, "NO_PROXY="+own, "no_proxy="+own)
	return env, slices.Compact(withheld)
}
