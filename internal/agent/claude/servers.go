package claude

import (
	"cmp"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
)

// ProjectServers is the file in a project that lists its servers.
const ProjectServers = ".mcp.json"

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

// StateFile returns the file in which Claude Code keeps the user's own servers.
func StateFile() string {
	home, _ := os.UserHomeDir() // without one there is no such file
	return filepath.Join(cmp.Or(os.Getenv(Home), home), ".claude.json")
}

// servers returns those of the current project. The user's own for this
// project hide the project's, which hide the user's for all projects.
func servers() map[string]setup.Server {
	project, _ := filepath.Abs(os.Getenv(projectVariable))
	state, entries := readList(StateFile()), map[string]entry{}
	maps.Copy(entries, state.Servers)
	maps.Copy(entries, readList(filepath.Join(project, ProjectServers)).Servers)
	maps.Copy(entries, state.Projects[filepath.ToSlash(project)].Servers)
	filled := map[string]setup.Server{}
	for name, e := range entries {
		s := setup.Server{Command: expand(e.Command), URL: expand(e.URL)}
		for _, arg := range e.Args {
			s.Args = append(s.Args, expand(arg))
		}
		filled[name] = s
	}
	return filled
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
