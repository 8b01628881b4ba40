package commands

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Risks is what programs can do that cannot be taken back: the entries of the risks folder, and a user's own.
// They are kept apart from the programs folder, so that adding one changes no other fact of a call.
type Risks struct {
	builtIn Catalog
	own     []*Program
}

// NewRisks checks a user's own files, given as text by path.
func NewRisks(own map[string]string) (*Risks, error) {
	r := &Risks{builtIn: Catalog{folder: "risks"}}
	for _, file := range slices.Sorted(maps.Keys(own)) {
		programs, err := Parse(file, own[file])
		if err != nil {
			return nil, err
		}
		if len(programs) == 0 {
			return nil, fmt.Errorf(`%s: there is no entry; start one with "program NAME"`, file)
		}
		r.own = append(r.own, programs...)
	}
	return r, r.checkHandOvers()
}

func (r *Risks) checkHandOvers() error {
	for _, p := range r.own {
		for _, block := range p.Blocks {
			for _, step := range block.Steps {
				if step.Verb != "as" {
					continue
				}
				if other, err := r.BuiltIn(step.Name); err != nil || other == nil && r.Own(step.Name) == nil {
					return fmt.Errorf("%s:%d: this entry goes on as %q, which has no entry", p.File, p.Line, step.Name)
				}
			}
		}
	}
	return nil
}

// BuiltIn returns a program's built-in entry, or nil.
func (r *Risks) BuiltIn(name string) (*Program, error) { return r.builtIn.Find(name) }

// Own returns the user's entries for a program.
func (r *Risks) Own(name string) (found []*Program) {
	for _, p := range r.own {
		if slices.Contains(p.Names, name) {
			found = append(found, p)
		}
	}
	return found
}

// All returns every built-in entry.
func (r *Risks) All() ([]*Program, error) { return r.builtIn.All() }

func parseRiskStep(verb string, rest []string) (Step, error) {
	s := Step{Verb: verb}
	if among(verb, "risk query") && len(rest) > 0 {
		s.Name, rest = rest[0], rest[1:]
	}
	switch alone := among(verb, "harmless relays"); {
	case alone && len(rest) > 0:
		return s, fmt.Errorf("%q stands alone on its line", verb)
	case alone:
		return s, nil
	case len(rest) == 0 && verb == "risk":
		return s, fmt.Errorf(`%q needs a kind and what would happen, as in "risk data drop the database"`, verb)
	case len(rest) == 0:
		return s, fmt.Errorf("%q needs more after it", verb)
	case verb == "sends":
		return s, s.addWords(rest)
	case verb == "query":
		if err := s.addWords(rest); err != nil {
			return s, err
		}
		return s, oneOf("language", s.Name, languages)
	}
	s.Text = strings.TrimSuffix(strings.Join(rest, " "), ".")
	if verb == "risk" {
		return s, oneOf("kind of risk", s.Name, riskKinds)
	}
	return s, nil
}
