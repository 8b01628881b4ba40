package provenance

import (
	"encoding/json"
	"strings"
)

// recordsIn returns as JSON a text that is, from its first line to its last, a YAML list of
// records as a program prints one. Otherwise it returns nil. Lines of "Key: value" alone do
// not count, as a server that pastes a stranger's text among such lines lets that add more.
//
// Only a record's own values and lists are fields. What lies deeper, or spans lines, is free text.
func recordsIn(text string) []byte {
	var records []map[string][]string
	var record map[string][]string
	const free = " " // no key's name
	key := ""
	for line := range strings.Lines(text) {
		line = strings.TrimRight(line, "\r\n")
		rest, indented := strings.CutPrefix(line, "  ")
		if first, starts := strings.CutPrefix(line, "- "); starts {
			record, rest, key = map[string][]string{}, first, ""
			records = append(records, record)
		} else if record == nil || !indented && line != "" {
			return nil
		}
		item, isItem := strings.CutPrefix(rest, "- ")
		switch {
		case key != "" && (rest == "" || rest[0] == ' '):
			record[free] = append(append(record[free], record[key]...), rest)
			record[key] = nil
		case key != "" && isItem:
			record[key] = append(record[key], strings.Trim(item, `'"`))
		default:
			next, value, found := strings.Cut(rest+" ", ": ")
			if _, again := record[next]; again || !found || !only(next, "abcdefghijklmnopqrstuvwxyz_") {
				return nil
			}
			key = next
			record[key] = []string{strings.Trim(value, ` '"`)}
		}
	}
	for _, record := range records {
		record["text"] = append(record["text"], record[free]...)
		delete(record, free)
		if len(record) < 3 { // two keys, beside that one
			return nil
		}
	}
	if records == nil {
		return nil
	}
	encoded, _ := json.Marshal(records) // texts always encode
	return encoded
}
