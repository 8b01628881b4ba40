package config

import (
	"errors"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// Sandbox widens what a confined agent or server can reach. Its paths start at the project, or at ~.
type Sandbox struct {
	Hosts   []sandbox.Host `yaml:"hosts"`
	Write   []string       `yaml:"write"`
	Read    []string       `yaml:"read"`
	Env     []variable     `yaml:"env"`
	Presets []preset       `yaml:"presets"`
}

// A ServerSandbox confines one server, and adds to the config's Sandbox. It may be written as just on or off.
type ServerSandbox struct {
	Sandbox
	off bool
}

// SetShorthand implements [yamlfile.Shorthand].
func (s *ServerSandbox) SetShorthand(text string) error {
	var word string
	err := oneOf(&word, []byte(text), "on", "off", "true", "false")
	s.off = word == "off" || word == "false"
	return err
}

// On reports whether the server is to be confined.
func (s *ServerSandbox) On() bool { return s != nil && !s.off }

type (
	preset   string
	variable string
)

func (p *preset) UnmarshalText(text []byte) error {
	return oneOf(p, text, strings.Fields(sandbox.Presets)...)
}

func (v *variable) UnmarshalText(text []byte) error {
	if len(text) == 0 || strings.ContainsAny(string(text), "=$* ,") {
		return errors.New("each entry is the name of one variable, such as NPM_TOKEN, without a value or a wildcard")
	}
	*v = variable(text)
	return nil
}

// Bounds returns what the config adds for a server or, given "", for an agent. here is where relative paths start.
func (f *File) Bounds(server, here string) (b sandbox.Bounds) {
	resolve := func(paths []string) (resolved []string) {
		for _, path := range paths {
			if !filepath.IsAbs(path) && path != "~" && !strings.HasPrefix(path, "~/") {
				path = filepath.Join(here, path)
			}
			resolved = append(resolved, f.Resolve(path))
		}
		return resolved
	}
	parts := []Sandbox{f.Sandbox}
	if own := f.Servers[server].Sandbox; own != nil {
		parts = append(parts, own.Sandbox)
	}
	for _, s := range parts {
		b.Add(sandbox.Bounds{Hosts: s.Hosts, Write: resolve(s.Write), Read: resolve(s.Read)})
		for _, name := range s.Env {
			b.Env = append(b.Env, string(name))
		}
		for _, name := range s.Presets {
			b.Add(sandbox.Preset(string(name)))
		}
	}
	return b
}

// MentionsSandbox reports whether the config is of use only with a sandbox.
func (f *File) MentionsSandbox() bool {
	for _, server := range f.Servers {
		if server.Sandbox.On() {
			return true
		}
	}
	return !reflect.ValueOf(f.Sandbox).IsZero()
}
