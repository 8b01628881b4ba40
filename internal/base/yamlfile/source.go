package yamlfile

import (
	"fmt"
	"strings"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
)

// A Source knows the lines of a file that was read.
type Source struct {
	Path   string
	lines  map[string]int
	quoted map[string]bool
}

// Empty reports whether the file has no keys.
func (s *Source) Empty() bool { return len(s.lines) == 0 }

// Line returns the line of a key, or 0.
func (s *Source) Line(key string) int { return s.lines[key] }

// Quoted reports whether a field's value, a map's key or an item of a list
// stands in quotes. A single value that stands for a list is no item.
func (s *Source) Quoted(key string) bool { return s.quoted[key] }

func isQuoted(n ast.Node) bool { return n.GetToken().Indicator == token.QuotedScalarIndicator }

// Errorf returns an error about a key, such as "servers.files.url" or "allow.0".
func (s *Source) Errorf(key, format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	for s != nil && key != "" {
		if line := s.Line(key); line > 0 {
			return fmt.Errorf("%s:%d: %w", s.Path, line, err)
		}
		key = key[:max(strings.LastIndex(key, "."), 0)]
	}
	return err
}
