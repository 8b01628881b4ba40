package config

import (
	"maps"
	"net/url"
	"slices"
	"strings"
)

// A Server is an MCP server that Gatekeeper stands in front of.
type Server struct {
	Command []Template        `yaml:"command"`
	Env     map[string]Secret `yaml:"env"`
	Dir     string            `yaml:"dir"`
	URL     Template          `yaml:"url"`
	Headers map[string]Secret `yaml:"headers"`
	CAFile  string            `yaml:"ca_file"`
	OAuth   OAuth             `yaml:"oauth"`
	Sandbox *ServerSandbox    `yaml:"sandbox"`
	Policy  *Rules            `yaml:"policy"`

	Groups       []string `yaml:"groups"` // if there are any, nobody else may use it
	Identity     Identity `yaml:"identity"`
	CallerHeader string   `yaml:"caller_header"`
}

// KeyHint explains the keys that people bring along from an agent's own config.
func (Server) KeyHint(key string) string {
	return map[string]string{
		"args": "put the arguments in the command's list, as in command: [npx, -y, server]",
		"type": "leave it out, as a command or a url tells the transport",
		"cwd":  "it is called dir here",
	}[key]
}

// Limits bound the messages that pass. Zero is the default.
type Limits struct {
	Message Size `yaml:"message"`
	Depth   int  `yaml:"depth"`
}

// Serve configures the HTTP side towards agents.
type Serve struct {
	Listen       string   `yaml:"listen"`
	Hosts        []string `yaml:"hosts"`
	Origins      []string `yaml:"origins"`
	MaxProcesses int      `yaml:"max_processes"`
	Idle         Duration `yaml:"idle"`
	Drain        Duration `yaml:"drain"`
	Metrics      Metrics  `yaml:"metrics"`
}

// Metrics keeps /metrics from the agents.
type Metrics struct {
	Listen string      `yaml:"listen"`
	Token  []TokenHash `yaml:"token"`
}

func checkServers(f *File) error {
	if f.Limits.Depth < 0 || f.Limits.Depth > 10000 {
		return f.Source.Errorf("limits.depth", "limits.depth must be from 1 to 10000")
	}
	if f.Serve.MaxProcesses < 0 {
		return f.Source.Errorf("serve.max_processes", "serve.max_processes must be at least 1")
	}
	for _, origin := range f.Serve.Origins {
		if u, err := url.Parse(origin); err != nil || u.Host == "" || strings.Trim(u.Path, "/") != "" || strings.Contains(origin, "*") {
			return f.Source.Errorf("serve.origins", "%q is not an origin; give a scheme and a host, such as https://app.example.com", origin)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(f.Servers)) {
		switch s, key := f.Servers[name], "servers."+name; {
		case name == "" || strings.Contains(name, "/"):
			return f.Source.Errorf(key, "a server's name cannot be empty or hold a slash")
		case len(s.Command) > 0 && s.URL != "":
			return f.Source.Errorf(key, "the server %s has both a command and a url; keep one", name)
		}
	}
	return nil
}
