package config

import (
	"maps"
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
	Policy  *Rules            `yaml:"policy"`
}

// Limits bound the messages that pass. Zero is the default.
type Limits struct {
	Message Size `yaml:"message"`
	Depth   int  `yaml:"depth"`
}

// Serve configures the HTTP side towards agents.
type Serve struct {
	Listen string `yaml:"listen"`
}

func checkServers(f *File) error {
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
