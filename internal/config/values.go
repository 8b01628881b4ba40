package config

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
)

// oneOf sets a word that must be among some, in any letter case.
func oneOf[T ~string](into *T, text []byte, valid ...string) error {
	word := strings.ToLower(strings.TrimSpace(string(text)))
	if !slices.Contains(valid, word) {
		return fmt.Errorf("%q is not one of %s; did you mean %q?", text, strings.Join(valid, ", "), suggest.Nearest(word, valid))
	}
	*into = T(word)
	return nil
}

// A Mode is an [enforce.Mode], as people type it.
type Mode enforce.Mode

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *Mode) UnmarshalText(text []byte) error {
	return oneOf(m, text, string(enforce.Restricted), string(enforce.Approved), string(enforce.Autonomous))
}

type (
	content string
	syncing string
	pinning string
)

func (c *content) UnmarshalText(text []byte) error { return oneOf(c, text, "hashes", "heads", "full") }
func (s *syncing) UnmarshalText(text []byte) error { return oneOf(s, text, "grouped", "always") }
func (p *pinning) UnmarshalText(text []byte) error { return oneOf(p, text, "report", "hold", "review") }

// A Duration is a time such as "50s", "15m" or "7d".
type Duration time.Duration

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	word, unit := strings.ToLower(strings.ReplaceAll(string(text), " ", "")), int64(1)
	if days, found := strings.CutSuffix(word, "d"); found {
		word, unit = days+"h", 24
	}
	parsed, err := time.ParseDuration(word)
	if err != nil || parsed < 0 || parsed.Hours()*float64(unit) > 10*365*24 {
		return fmt.Errorf("%q is not a time with a unit, such as 50s, 15m, 2h or 7d", text)
	}
	*d = Duration(int64(parsed) * unit)
	return nil
}

// A Size is a number of bytes, such as "64MiB".
type Size int

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Size) UnmarshalText(text []byte) error {
	word := strings.ToLower(strings.ReplaceAll(string(text), " ", ""))
	digits := strings.TrimRight(word, "kmgib")
	unit := map[string]uint64{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30}[word[len(digits):]]
	n, err := strconv.ParseUint(digits, 10, 31)
	if err != nil || n*unit == 0 || n*unit > 1<<30 {
		return fmt.Errorf("%q is not a size from 1 byte to 1GiB, such as 64MiB", text)
	}
	*s = Size(n * unit)
	return nil
}

// Dollars is an amount of money, in millionths of a dollar.
type Dollars uint64

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Dollars) UnmarshalText(text []byte) error {
	micros, err := money.Parse(string(text))
	*d = Dollars(micros)
	return err
}

// A CallLimit is a number of calls. Max is nil for "unlimited".
type CallLimit struct{ Max *uint64 }

// A CostLimit is an amount in millionths of a dollar. Max is nil for "unlimited".
type CostLimit struct{ Max *uint64 }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *CallLimit) UnmarshalText(text []byte) (err error) {
	l.Max, err = limit(text, func(word string) (uint64, error) {
		n, err := strconv.ParseUint(strings.ReplaceAll(word, "_", ""), 10, 63)
		if err != nil {
			return 0, fmt.Errorf("%q is not a whole number from 0", word)
		}
		return n, nil
	})
	return err
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *CostLimit) UnmarshalText(text []byte) (err error) {
	l.Max, err = limit(text, money.Parse)
	return err
}

func limit(text []byte, parse func(string) (uint64, error)) (*uint64, error) {
	if strings.EqualFold(string(text), "unlimited") {
		return nil, nil
	}
	n, err := parse(string(text))
	if err != nil {
		return nil, fmt.Errorf("%w, or unlimited", err)
	}
	return &n, nil
}

// A Template is a text in which ${NAME} stands for an environment variable. It
// is expanded only where it is used, so that an unset one stops nothing else.
type Template string

// A Secret is a Template whose variables are kept from the processes that Gatekeeper starts.
type Secret Template

// Expand returns the text with its variables filled in.
func (t Template) Expand() (string, error) {
	var unset []error
	text := t.replace(func(name string) string {
		value, set := os.LookupEnv(name)
		if !set {
			unset = append(unset, fmt.Errorf("the config uses ${%s}, which is not set in the environment", name))
		}
		return value
	})
	return text, errors.Join(unset...)
}

// Expand returns the text with its variables filled in.
func (s Secret) Expand() (string, error) { return Template(s).Expand() }

func (t Template) replace(value func(name string) string) string {
	var b strings.Builder
	for rest := string(t); ; {
		before, after, _ := strings.Cut(rest, "${")
		name, after, closed := strings.Cut(after, "}")
		if !closed {
			return b.String() + rest
		}
		b.WriteString(before + value(name))
		rest = after
	}
}

// Environ returns the environment for a server or an agent: this process's,
// without Gatekeeper's own settings and the variables that the config's secrets name.
func (f *File) Environ() []string {
	hidden := map[string]bool{}
	for _, name := range f.variablesIn(reflect.TypeFor[Secret]()) {
		hidden[strings.ToUpper(name)] = true
	}
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(entry), "=")
		return strings.HasPrefix(name, "GATEKEEPER_") || strings.HasPrefix(name, "OTEL_EXPORTER_OTLP_") && strings.HasSuffix(name, "HEADERS") ||
			hidden[name] && name != "HOME" && name != "USER" && name != "PATH"
	})
}
