package rego

import (
	"fmt"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
)

const (
	maxMemos   = 256
	maxMemoKey = 1024 // bytes
)

// A memo keeps what a pack found in the documents that repeat: those that say
// only which tool is called. It is for packs whose rules use no clock and no
// chance. A nil memo keeps nothing. With every built-in pack on, it halves the
// time of a proxied call that names no path, command or host.
type memo struct {
	mu    sync.Mutex
	found map[string][]Finding
}

func newMemo() *memo { return &memo{found: map[string][]Finding{}} }

// key returns what identifies an evaluation, or "" if it is not worth keeping.
func (m *memo) key(live []int, in *Input, doc ast.Value) string {
	if m == nil || !in.Facts.empty() || len(in.Annotations) > maxMemoKey {
		return ""
	}
	if key := fmt.Sprint(live, doc); len(key) <= maxMemoKey {
		return key
	}
	return ""
}

func (m *memo) get(key string) (findings []Finding, ok bool) {
	if key == "" {
		return nil, false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	findings, ok = m.found[key]
	return findings, ok
}

func (m *memo) put(key string, findings []Finding) {
	if key == "" {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.found) >= maxMemos {
		clear(m.found)
	}
	m.found[key] = findings
}
