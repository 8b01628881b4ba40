package wrapped

import (
	"cmp"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
)

// An entry is a server in Claude Code's settings.
type entry struct {
	Command string   `json:"command"`
	Args    []string `json:"args"`
	URL     string   `json:"url"`
}

type serverList struct {
	Servers  map[string]entry      `json:"mcpServers"`
	Projects map[string]serverList `json:"projects"`
}

// readList returns nothing for a file that it cannot read, and so vouches for nothing in it.
func readList(path string) (list serverList) {
	data, err := os.ReadFile(path) // the client's state may be larger than textfile.Read allows
	if err == nil {
		data, err = textfile.Decode(data)
	}
	if err != nil || json.Unmarshal(data, &list, jsontext.AllowInvalidUTF8(true)) != nil {
		return serverList{}
	}
	return list
}

// ClaudeState returns the file in which Claude Code keeps the user's own servers.
func ClaudeState() string {
	home, _ := os.UserHomeDir() // without one there is no such file
	return filepath.Join(cmp.Or(os.Getenv("CLAUDE_CONFIG_DIR"), home), ".claude.json")
}

// claudeServers returns the servers of the current project. The user's own for
// this project hide the project's, which hide the user's for all projects.
func claudeServers() map[string]entry {
	project, _ := filepath.Abs(os.Getenv("CLAUDE_PROJECT_DIR"))
	state, servers := readList(ClaudeState()), map[string]entry{}
	maps.Copy(servers, state.Servers)
	maps.Copy(servers, readList(filepath.Join(project, ".mcp.json")).Servers)
	maps.Copy(servers, state.Projects[filepath.ToSlash(project)].Servers)
	return servers
}

// namesOf returns the client's names for the server that this process wraps.
// The client has just started it from its settings, so they are as the client knows them.
func namesOf(server string, args []string) (names []string) {
	servers := claudeServers()
	var alike []string
	for name, e := range servers {
		same := slices.EqualFunc(e.Args, args, func(written, given string) bool { return expand(written) == given })
		if same {
			alike = append(alike, name)
		}
		if (same || name == server && slices.Contains(e.Args, "run")) && IsSelf(expand(e.Command)) {
			names = append(names, name)
		}
	}
	if len(alike) == 1 && len(names) == 0 {
		return alike // by way of a shim
	}
	if _, listed := servers[server]; !listed && len(names) == 0 {
		return []string{server} // from settings that were given on the client's command line
	}
	return names
}

// IsSelf reports whether a command starts the running program.
func IsSelf(command string) bool {
	stat := func(path string, err error) os.FileInfo {
		if err != nil {
			return nil
		}
		info, _ := os.Stat(path) // nil is the same as no file
		return info
	}
	return os.SameFile(stat(exec.LookPath(command)), stat(os.Executable()))
}

// expand fills in ${NAME} and ${NAME:-DEFAULT}, as the client does.
func expand(text string) string {
	var b strings.Builder
	for {
		before, after, _ := strings.Cut(text, "${")
		inside, rest, closed := strings.Cut(after, "}")
		if !closed {
			return b.String() + text
		}
		name, fallback, hasFallback := strings.Cut(inside, ":-")
		value, set := os.LookupEnv(name)
		if !set && hasFallback {
			value = fallback
		} else if !set {
			value = "${" + inside + "}"
		}
		b.WriteString(before + value)
		text = rest
	}
}
