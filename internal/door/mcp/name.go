package mcp

import (
	"net/url"
	"path"
	"slices"
	"strings"
)

// serverName makes a name from a server's URL or command, such as "filesystem"
// from `npx -y @modelcontextprotocol/server-filesystem@latest .`.
func serverName(command []string, address string) string {
	if u, err := url.Parse(address); err == nil && u.Hostname() != "" {
		return u.Hostname()
	}
	const (
		launchers = " npx npm pnpm pnpx yarn bun bunx deno node tsx uv uvx pipx python python3 py go docker podman java dotnet env cmd exec dlx run tool "
		// These flags of the launchers take a value.
		valued  = " -e --env --env-file -v --volume --mount -p --name --network -w --from --with --directory --project --python "
		generic = " . .. index main __main__ cli server mcp app dist build src bin lib out cmd "
	)
	among := func(list, word string) bool { return strings.Contains(list, " "+word+" ") }
	for i, word := range command {
		parts := strings.Split(strings.ReplaceAll(word, `\`, "/"), "/")
		last := strings.TrimSuffix(strings.ToLower(parts[len(parts)-1]), ".exe")
		if strings.HasPrefix(word, "-") || word == "/c" || strings.Contains(word, "=") && !strings.Contains(word, "==") ||
			among(launchers, strings.TrimRight(last, "0123456789.")) || i > 0 && among(valued, command[i-1]) {
			continue
		}
		for _, part := range slices.Backward(parts) {
			if part = strings.TrimPrefix(part, "@"); strings.ContainsAny(part, "@:=") {
				part = part[:strings.IndexAny(part, "@:=")] // a version
			}
			if among(" .js .mjs .cjs .ts .py .sh .jar .dll .exe .go ", path.Ext(part)) {
				part = strings.TrimSuffix(part, path.Ext(part))
			}
			for _, affix := range []string{"mcp", "server", "mcp"} {
				for _, joint := range []string{"-", "_"} {
					part = strings.TrimSuffix(strings.TrimPrefix(part, affix+joint), joint+affix)
				}
			}
			if part != "" && !among(generic, part) && !strings.ContainsAny(part, " \t\n") {
				return part
			}
		}
		break
	}
	return "server"
}
