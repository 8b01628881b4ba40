// Package dialect is what the adapters share: it reads an event's members, and
// gives an agent's tools and arguments the names that policies use.
package dialect

import (
	"bytes"
	stdjson "encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent/event"
)

// An Object is a JSON object whose members are decoded as they are needed.
type Object map[string]jsontext.Value

// Read reads an event, and has translate say what it is. If the input does not parse, translate
// gets the members before the fault, so that the event still says whether that fault blocks.
func Read(r io.Reader, title string, translate func(Object) (*event.Event, error)) (*event.Event, error) {
	var in Object
	data, err := event.ReadAll(r)
	if err == nil {
		err = decode(data, &in)
	}
	if err != nil {
		in = salvage(data)
	}
	e, fault := translate(in)
	if err == nil {
		err = fault
	}
	if err != nil {
		return e, fmt.Errorf("standard input is not a hook event of %s: %w", title, err)
	}
	return e, nil
}

// decode allows half a surrogate pair, which a string of JavaScript's may hold.
func decode(data []byte, into any) error {
	return json.Unmarshal(data, into, jsontext.AllowInvalidUTF8(true))
}

// salvage returns nothing if a member is given twice, as the agent may have meant either.
func salvage(data []byte) Object {
	in := Object{}
	d := jsontext.NewDecoder(bytes.NewReader(data), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	if open, _ := d.ReadToken(); open.Kind() != '{' {
		return nil
	}
	for d.PeekKind() == '"' {
		token, err := d.ReadToken()
		if err != nil {
			break
		}
		key := token.String()
		if in[key] != nil {
			return nil
		}
		value, err := d.ReadValue()
		if in[key] = value.Clone(); err != nil {
			in[key] = jsontext.Value(`""`)
			break
		}
	}
	return in
}

// Value returns the first of some members that is there and not null, or nil.
func (o Object) Value(names ...string) jsontext.Value {
	for _, name := range names {
		if value := o[name]; value != nil && value.Kind() != 'n' {
			return value
		}
	}
	return nil
}

// Has reports whether one of some members is there and not null.
func (o Object) Has(names ...string) bool { return o.Value(names...) != nil }

// Text returns [Object.Value] if it is a string, and otherwise "".
func (o Object) Text(names ...string) (text string) {
	_ = decode(o.Value(names...), &text) // it stays empty
	return text
}

// Texts returns a member that is a list of strings, and otherwise nil.
func (o Object) Texts(name string) (texts []string) {
	if decode(o[name], &texts) != nil {
		return nil
	}
	return texts
}

// Object returns [Object.Value] if it is an object, and otherwise nil.
func (o Object) Object(names ...string) (inner Object) {
	_ = json.Unmarshal(o.Value(names...), &inner, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true)) // it stays empty
	return inner
}

// Unlisted returns the kind of an event that an adapter does not act on. One that may be a call is a fault.
func (o Object) Unlisted(name string) (event.Kind, error) {
	switch {
	case name == "":
		return event.Unknown, errors.New("it does not name its event")
	case o.Has("tool_name", "toolName", "tool", "tool_input", "toolArgs", "command") || strings.EqualFold(name, "PreToolUse") || strings.EqualFold(name, "BeforeTool"):
		return event.Unknown, fmt.Errorf("its event %q is not known, and may be a call; another agent needs its own hook, see `gatekeeper hook --help`", name)
	}
	return event.Other, nil
}

// Encode is for values that are made of JSON's own types, and so cannot fail.
func Encode(value any) stdjson.RawMessage {
	data, _ := json.Marshal(value, json.Deterministic(true), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	return data
}
