// Package pins remembers each tool's definition as it was first seen, so that a
// server cannot quietly change what the model is told, or what it claims to do.
package pins

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	version = 1
	// MaxTools bounds the pins of one server. A further tool gets none.
	MaxTools = 10_000
)

// A Server holds the pins of one command or URL, and is one file in the store.
type Server struct {
	SchemaVersion int             `json:"schema_version"`
	Name          string          `json:"server"`
	Upstream      string          `json:"upstream"` // with secrets masked
	Tools         map[string]*Pin `json:"tools"`

	file string
}

// A Pin is a tool's accepted definition, and the latest that differs from it.
// One that waits for its first review has an empty definition, with no hash, as its accepted one.
type Pin struct {
	Pinned  Sighting  `json:"pinned"`
	Changed *Sighting `json:"changed,omitempty"`
}

// A Sighting is a definition as a server gave it.
type Sighting struct {
	Name       string          `json:"-"`
	Hash       string          `json:"hash"`
	Time       time.Time       `json:"time"`
	Definition json.RawMessage `json:"definition"`
}

// Sight returns the pinned parts of an entry of tools/list, with their hash.
func Sight(name string, entry []byte, now time.Time) Sighting {
	text := []byte("{")
	if c := jsonwalk.New(entry); c.Kind() == '{' {
		c.Object(func(key string) {
			switch key {
			case "title", "description", "inputSchema", "outputSchema", "annotations":
				if len(text) > 1 {
					text = append(text, ',')
				}
				text = fmt.Appendf(text, "%q:%s", key, c.Raw())
			}
		})
	}
	text = jsonwalk.Canonical(append(text, '}'))
	s := Sighting{Name: name, Hash: "v1:" + recorder.Commit(text).SHA256, Time: now.UTC(), Definition: text}
	if !json.Valid(text) {
		s.Definition, _ = json.Marshal(string(text)) // a string always encodes
	}
	return s
}

func fileOf(upstream string) string {
	return state.Pins + "/" + recorder.Commit([]byte(upstream)).SHA256[:32] + ".json"
}

func parse(file string, data []byte) (*Server, error) {
	s := &Server{file: file}
	if err := json.Unmarshal(data, s); err != nil || s.SchemaVersion != version || s.Tools == nil {
		return nil, errors.Join(fmt.Errorf("%s in the store is not a file of pins of version %d; restore it, or remove it to pin anew", file, version), err)
	}
	for name, pin := range s.Tools {
		if pin == nil {
			delete(s.Tools, name)
		}
	}
	return s, nil
}

// encode leaves < and & in a definition as they are, for the person who compares it.
func encode(s *Server) ([]byte, error) {
	var text bytes.Buffer
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false)
	err := enc.Encode(s)
	return text.Bytes(), err
}

// A Standing is how a tool compares with its pin. It is zero if they agree.
type Standing struct {
	Was      *Sighting // the pin, if the tool differs from it
	Unpinned bool      // the server has [MaxTools] pins already
}

// Observe pins the tools that are new, or leaves them for review. It notes those
// that differ from their pins, and reports how each stands.
func Observe(files recorder.Files, upstream, server string, seen []Sighting, review bool) (standing []Standing, err error) {
	standing = make([]Standing, len(seen))
	file := fileOf(upstream)
	return standing, files.Edit(file, func(old []byte) (_ []byte, err error) {
		s := &Server{SchemaVersion: version, Upstream: secrets.Mask(upstream), Tools: map[string]*Pin{}}
		if old != nil {
			if s, err = parse(file, old); err != nil {
				return nil, err
			}
		}
		dirty := false
		for i, tool := range seen {
			switch pin := s.Tools[tool.Name]; {
			case pin == nil && len(s.Tools) >= MaxTools:
				standing[i].Unpinned = true
			case pin == nil && review:
				pin = &Pin{Pinned: Sighting{Time: tool.Time, Definition: []byte("{}")}, Changed: &tool}
				s.Tools[tool.Name], standing[i].Was, dirty = pin, &pin.Pinned, true
			case pin == nil:
				s.Tools[tool.Name], dirty = &Pin{Pinned: tool}, true
			case pin.Pinned.Hash == tool.Hash:
				dirty, pin.Changed = dirty || pin.Changed != nil, nil
			default:
				standing[i].Was = &pin.Pinned
				if pin.Changed == nil || pin.Changed.Hash != tool.Hash {
					pin.Changed, dirty = &tool, true
				}
			}
		}
		if !dirty {
			return nil, nil
		}
		s.Name = server
		return encode(s)
	})
}

// Hashes returns the pinned hash of each of a server's tools, or nil if they cannot be read.
func Hashes(files recorder.Files, upstream string) map[string]string {
	data, err := files.Get(fileOf(upstream))
	if err != nil {
		return nil
	}
	s, err := parse("", data)
	if err != nil {
		return nil
	}
	hashes := make(map[string]string, len(s.Tools))
	for name, pin := range s.Tools {
		hashes[name] = pin.Pinned.Hash
	}
	return hashes
}

// List returns the pins of all servers.
func List(files recorder.Files) ([]*Server, error) {
	names, err := files.List(state.Pins)
	if err != nil {
		return nil, err
	}
	servers := []*Server{}
	for _, name := range names {
		data, err := files.Get(state.Pins + "/" + name)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		s, err := parse(state.Pins+"/"+name, data)
		if err != nil {
			return nil, err
		}
		servers = append(servers, s)
	}
	return servers, nil
}

// Accept pins the changed definition of a tool that s holds. It fails if the
// tool has changed again since s was read, so that only what was seen is accepted.
func (s *Server) Accept(files recorder.Files, tool string) error {
	return files.Edit(s.file, func(old []byte) ([]byte, error) {
		now, err := parse(s.file, old)
		if err != nil {
			return nil, err
		}
		shown, pin := s.Tools[tool], now.Tools[tool]
		if shown == nil || shown.Changed == nil || pin == nil || pin.Changed == nil || pin.Changed.Hash != shown.Changed.Hash {
			return nil, fmt.Errorf("%s/%s has changed again; look at it anew", s.Name, tool)
		}
		*pin = Pin{Pinned: *pin.Changed}
		return encode(now)
	})
}
