package sandbox

import (
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
)

// Environ returns the environment inside: no secret but those that are passed by name, and the way to the proxy.
func Environ(outside, pass []string) []string {
	// These lead to what is out of reach. Without them, programs fall back instead of failing.
	gone := strings.Fields("SSH_AUTH_SOCK SSH_AGENT_PID GPG_AGENT_INFO DOCKER_HOST DBUS_SESSION_BUS_ADDRESS DISPLAY WAYLAND_DISPLAY " +
		"XDG_RUNTIME_DIR TMUX TMPDIR TMP TEMP ALL_PROXY HTTP_PROXY HTTPS_PROXY NO_PROXY")
	env := slices.DeleteFunc(slices.Clone(outside), func(entry string) bool {
		name, value, _ := strings.Cut(entry, "=")
		return slices.Contains(gone, strings.ToUpper(name)) || !slices.Contains(pass, name) && secrets.Variable(name, value)
	})
	const proxy, own = "http://" + proxyAddress, "localhost,127.0.0.1,::1,0.0.0.0"
	return append(env, "TMPDIR=/tmp", "NODE_USE_ENV_PROXY=1",
		"HTTP_PROXY="+proxy, "http_proxy="+proxy, "HTTPS_PROXY="+proxy, "https_proxy="+proxy, "NO_PROXY="+own, "no_proxy="+own)
}
