package commands

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"
)

//go:embed bounds.txt
var boundsText string

// A Bound says all that a program can do, as long as it is given only some flags.
// A [Program] says what is known, and may leave something out. A Bound may not.
type Bound struct {
	Line     int
	Effect   string   // reads, edits, wraps, or runs for no bound at all
	Programs []string // the names
	Verbs    []string // one of which is the first argument; nil for any arguments

	Flags   []string // those within the bound; "-k=" takes a value, "-N" is a number and "*" is any
	Escapes []string // flags that run another program, or write a file
	Check   string   // a test of the operands, which package facts has
	Within  []string // command lines that the bound holds for
	Beyond  []string // and some that it does not
}

const (
	boundEffects = "reads edits wraps runs"
	boundChecks  = "awk copy date duration listing move one-operand printf sed set test tree"
)

// BoundsOf returns the bounds of a program. It reads no others, as every hook call is a new process.
func BoundsOf(program string) ([]Bound, error) {
	return parseBounds(boundsText, func(names string) bool {
		return strings.Contains(names, program) && slices.Contains(strings.Split(names, "|"), program)
	})
}

// AllBounds returns every bound.
func AllBounds() ([]Bound, error) { return parseBounds(boundsText, func(string) bool { return true }) }

func parseBounds(text string, wanted func(names string) bool) (bounds []Bound, err error) {
	number, skipping := 0, true
	for line := range strings.Lines(text) {
		number++
		indented := line[0] == ' '
		if indented && skipping || line[0] == '#' || line[0] == '\n' || line[0] == '\r' {
			continue
		}
		keyword, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		names, verbs, _ := strings.Cut(rest, " ")
		if indented {
			err = bounds[len(bounds)-1].declare(keyword, rest)
		} else if skipping = !wanted(names); !skipping {
			b := Bound{Line: number, Effect: keyword, Programs: strings.Split(names, "|")}
			if verbs != "" {
				b.Verbs = strings.Split(verbs, "|")
			}
			bounds, err = append(bounds, b), oneOf("effect", keyword, boundEffects)
		}
		if err != nil {
			return nil, fmt.Errorf("bounds.txt:%d: %w", number, err)
		}
	}
	return bounds, nil
}

func (b *Bound) declare(keyword, rest string) error {
	switch keyword {
	case "flags":
		b.Flags = append(b.Flags, strings.Fields(rest)...)
	case "escapes":
		b.Escapes = append(b.Escapes, strings.Fields(rest)...)
	case "check":
		b.Check = rest
		return oneOf("check", rest, boundChecks)
	case "within":
		b.Within = append(b.Within, rest)
	case "beyond":
		b.Beyond = append(b.Beyond, rest)
	}
	return oneOf("line", keyword, "flags escapes check within beyond")
}
