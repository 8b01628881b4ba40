package provenance

import (
	"encoding/csv"
	"encoding/json"
	"io"
	"slices"
	"strings"
)

// jsonIn returns the objects and lists that are all of a text, in JSON or as Python prints them. Otherwise it returns nil.
func jsonIn(text string) []json.RawMessage {
	text = strings.TrimSpace(strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(text), "```json"), "```"))
	if text == "" || text[0] != '{' && text[0] != '[' {
		return nil
	}
	if json.Valid([]byte(text)) {
		return []json.RawMessage{[]byte(text)}
	}
	var values []json.RawMessage
	for decoder := json.NewDecoder(strings.NewReader(fromPython(text))); ; {
		var value json.RawMessage
		if err := decoder.Decode(&value); err == io.EOF {
			return values
		} else if err != nil || value[0] != '{' && value[0] != '[' {
			return nil
		}
		values = append(values, value)
	}
}

// fromPython respells a literal as JSON. A name or a call, such as None or a date, becomes null.
func fromPython(text string) string {
	var out strings.Builder
	for at, depth := 0, 0; at < len(text); at++ {
		start, c := at, text[at]
		switch {
		case c == '\'' || c == '"':
			for at++; at < len(text) && text[at] != c; at++ {
				if text[at] == '\\' {
					at++
				}
			}
			if depth == 0 { // escapes stay as they are, so a value that has one vouches for nothing else
				quoted, _ := json.Marshal(text[start+1 : min(at, len(text))]) // a text always encodes
				out.Write(quoted)
			}
		case c == '(':
			if depth == 0 && (at == 0 || strings.IndexByte(letters+digits, text[at-1]) < 0) { // no call, so perhaps a sentence
				return ""
			}
			depth++
		case c == ')' && depth > 0:
			depth--
		case depth != 0:
		case strings.IndexByte(letters, c) >= 0:
			at = len(text) - len(strings.TrimLeft(text[at:], letters+digits+"._")) - 1
			out.WriteString("null")
		default:
			out.WriteByte(c)
		}
	}
	return out.String()
}

// tableIn returns the cells under a row of column names, if all rows fit it.
func (r *Reader) tableIn(text string) (cells []cell) {
	header, _, _ := strings.Cut(text, "\n")
	at := strings.IndexAny(header, "|\t,")
	if at < 0 && header == strings.ToUpper(header) {
		at = strings.IndexByte(header, ' ')
	}
	if at < 0 || len(header) > maxField || strings.Contains(header, ", ") || !only(header, letters+digits+"|\t, _-#\r") {
		return nil
	}
	rows := csv.NewReader(strings.NewReader(text))
	rows.Comma = rune(header[at])
	rows.LazyQuotes, rows.TrimLeadingSpace = rows.Comma != ',', rows.Comma != '\t'
	keys, _ := rows.Read() // without them, it is no table
	for i, key := range keys {
		keys[i], _ = cutKey(key + ":")
	}
	if !slices.ContainsFunc(keys, r.namesField) {
		return nil
	}
	// Only CSV quotes its texts. In any other table, one can spell the cells and rows after it.
	quoted := rows.Comma == ',' || !slices.ContainsFunc(keys, func(key string) bool { return r.isProse(key) && !r.words.Is("one-line", key) })
	for len(cells) <= maxPerResult {
		row, err := rows.Read()
		if rows.Comma == ' ' && len(row) > len(keys) { // a value has spaces, so only the first column is sure
			row = row[:1]
		} else if err == io.EOF {
			break
		} else if err != nil {
			return nil
		}
		for i, value := range row {
			if r.isProse(keys[i]) && !quoted {
				return cells
			} else if !r.isProse(keys[i]) {
				cells = append(cells, cell{keys[i], strings.TrimSpace(value), r.namesField(keys[i]) && rows.Comma != ' '})
			}
		}
	}
	return cells
}

// remotesIn returns the links among git's remotes, also those written as git@host:owner/name.
func remotesIn(text string) (cells []cell) {
	for word := range strings.FieldsSeq(text) {
		if rest, found := strings.CutPrefix(word, "git@"); found {
			word = "ssh://" + strings.Replace(rest, ":", "/", 1)
		}
		if strings.Contains(word, "://") {
			cells = append(cells, cell{"url", word, true})
		}
	}
	return cells
}
