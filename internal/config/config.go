// Package config reads Gatekeeper's config file, and makes a policy of it and
// of the command line. docs/config.md lists the keys.
package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/base/yamlfile"
)

// A File is a config file. The zero File is the default config.
type File struct {
	Rules
	Record    Record            `yaml:"record"`
	Retention Retention         `yaml:"retention"`
	Workspace string            `yaml:"workspace"`
	Rollback  Rollback          `yaml:"rollback"`
	Store     Secret            `yaml:"store"`
	Servers   map[string]Server `yaml:"servers"`
	Limits    Limits            `yaml:"limits"`
	Serve     Serve             `yaml:"serve"`
	Hook      Hook              `yaml:"hook"`
	OTel      OTel              `yaml:"otel"`
	Console   Console           `yaml:"console"`
	Webhook   Webhook           `yaml:"webhook"`
	Sandbox   Sandbox           `yaml:"sandbox"`
	Lint      Lint              `yaml:"lint"`
	Team

	// Source is nil if no file was read.
	Source *yamlfile.Source
}

// Record says what the journal holds, and how it reaches the disk.
type Record struct {
	Content content `yaml:"content"`
	Sync    syncing `yaml:"sync"`
}

// SyncEach reports whether the disk is synced for each call.
func (r Record) SyncEach() bool { return r.Sync == "always" }

// Dir returns the user's folder for Gatekeeper's config.
func Dir() (string, error) {
	dir, err := os.UserConfigDir()
	return filepath.Join(dir, "gatekeeper"), err
}

// Home returns the state folder.
func Home() (string, error) {
	if home := os.Getenv("GATEKEEPER_HOME"); home != "" {
		return filepath.Abs(home)
	}
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return filepath.Join(dir, "gatekeeper"), nil
	}
	if dir := os.Getenv("LocalAppData"); dir != "" && runtime.GOOS == "windows" {
		return filepath.Join(dir, "gatekeeper"), nil
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("finding the state folder: %w; set GATEKEEPER_HOME", err)
	}
	if runtime.GOOS == "darwin" {
		return filepath.Join(home, "Library", "Application Support", "gatekeeper", "state"), nil
	}
	return filepath.Join(home, ".local", "state", "gatekeeper"), nil
}

// Load reads the config at path, or else at GATEKEEPER_CONFIG, or else the one
// in the user's folder, if there is one. It never looks in the working
// directory, which the agent or a cloned repository controls.
func Load(path string) (*File, error) {
	if path = find(path); path == "" {
		return &File{}, nil
	}
	return read(path)
}

func find(path string) string {
	if path = cmp.Or(path, os.Getenv("GATEKEEPER_CONFIG")); path != "" {
		return path
	}
	if dir, err := Dir(); err == nil && filepath.IsAbs(dir) {
		for _, name := range []string{"config.yaml", "config.yml"} {
			if _, err := os.Lstat(filepath.Join(dir, name)); !errors.Is(err, fs.ErrNotExist) {
				return filepath.Join(dir, name)
			}
		}
	}
	return ""
}

// Salvage returns just the store of a config that does not load, or nil if
// that is not clear either. Proxies outlive a broken edit, so an operator must
// still be able to reach their runs.
func Salvage(path string) *File {
	text, err := textfile.Read(find(path))
	if err != nil {
		return nil
	}
	var own []byte
	for line := range bytes.Lines(text) {
		if bytes.HasPrefix(bytes.ToLower(line), []byte("store:")) {
			own = append(own, line...)
		}
	}
	f := &File{}
	_, err = yamlfile.Decode(find(path), own, f)
	if err != nil || f.Store == "" && (bytes.Contains(text, []byte("postgres")) || bytes.Contains(bytes.ToLower(text), []byte("store"))) {
		return nil
	}
	return f
}

func read(path string) (*File, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	f := &File{}
	if f.Source, err = yamlfile.Read(path, f); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("the config %s does not exist; check --config and GATEKEEPER_CONFIG, or write one with `gatekeeper policy init`", path)
	} else if err != nil {
		return nil, err
	}
	// The user's own config serves every project, so its workspace starts at the current one.
	if dir, err := Dir(); err == nil && filepath.Dir(path) == dir && f.Workspace != "" && !filepath.IsAbs(f.Workspace) && f.Workspace[0] != '~' {
		f.Workspace = absolute(filepath.Join(os.Getenv("CLAUDE_PROJECT_DIR"), f.Workspace))
	}
	for _, check := range []func(*File) error{checkLists, checkPacks, checkServers, checkOTel, checkConsole, checkTeam, checkRetention} {
		if err := check(f); err != nil {
			return nil, err
		}
	}
	return f, nil
}

// Path returns the file's absolute path, or "" for the default config.
func (f *File) Path() string {
	if f.Source == nil {
		return ""
	}
	return f.Source.Path
}

// Empty reports whether there is no file, or one without keys.
func (f *File) Empty() bool { return f.Source == nil || f.Source.Empty() }

// Resolve makes a path of the config absolute: it starts at the file's folder, or at ~.
func (f *File) Resolve(path string) string {
	if home, err := os.UserHomeDir(); err == nil && (path == "~" || strings.HasPrefix(path, "~/")) {
		return filepath.Join(home, path[1:])
	}
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.Path()), path)
}
