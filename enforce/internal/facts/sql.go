package facts

import (
	"slices"
	"strings"
)

// A statement is the tokens of one in SQL, CQL or Cypher, in lower case and without comments.
// Each string is the token ', or '% if it matches any text, and a quoted name starts with ".
type statement []string

// sql notes the statements that drop or empty stored data.
func (c *call) sql(text string) {
	if !c.spend(1, len(text)) {
		return
	}
	c.statements(splitSQL(text, false))
	if strings.ContainsAny(text, `\#`) {
		c.statements(splitSQL(text, true))
	}
}

// maxLosses is how many harmful statements of one text are looked at.
const maxLosses = 16

func (c *call) statements(all []statement) {
	created := map[string]bool{} // what the text has made, it may take away
	told := 0
	for i, s := range all {
		if name := s.created(); name != "" {
			created[name] = true
		}
		if !c.spend(0, len(s)*s.changes()) {
			return
		}
		loses, safer, names := s.loss()
		kept := func(name string) bool { return !created[name] && !isScratchName(name) }
		if loses != "" && (len(names) == 0 || slices.ContainsFunc(names, kept)) && c.spend(0, len(all)) && !isRolledBack(all, i) {
			c.risk("data", loses, safer)
			if told++; told == maxLosses {
				return
			}
		}
	}
}

func isScratchName(name string) bool {
	words := wordsOf(name)
	return len(words) > 0 && (in(words[0], "tmp temp scratch") || in(words[len(words)-1], "tmp temp test")) || head(words) == "test" && len(words) == 1
}

// isRolledBack reports whether a change of rows is inside a transaction that ends in ROLLBACK.
func isRolledBack(all []statement, at int) bool {
	isBoundary := func(s statement) bool { return in(s[0], "begin start commit end rollback") }
	end := slices.IndexFunc(all[at:], isBoundary)
	if end < 0 || !slices.Equal(all[at+end], statement{"rollback"}) || !in(all[at][0], "delete update") {
		return false
	}
	for _, s := range slices.Backward(all[:at]) {
		if isBoundary(s) {
			return in(s[0], "begin start")
		}
	}
	return false
}

func (s statement) at(i int) string {
	if i < 0 || i >= len(s) {
		return ""
	}
	return s[i]
}

// changes counts the words from which the rest of a statement is searched.
func (s statement) changes() (n int) {
	for _, word := range s {
		if word == "delete" || word == "update" {
			n++
		}
	}
	return n
}

// created returns the name of the table or database that a statement is sure to make anew, or "".
func (s statement) created() string {
	i := slices.IndexFunc(s[:min(len(s), 4)], func(word string) bool { return in(word, "table database schema") })
	if s[0] != "create" || i < 0 || s.at(i+1) == "if" || s.at(1) == "or" {
		return ""
	}
	return s.at(i + 1)
}

const (
	sqlStores = "database schema keyspace tablespace catalog dataset owned graph"
	sqlTables = "table collection measurement series stream topic"
	// A statement that starts with another word only reads, defines something, or is prose.
	sqlOpenings = "drop truncate delete update alter with explain match do begin declare if else end use set for loop"
	countThem   = "add a WHERE clause, and count its rows with SELECT first"
)

// loss says what a statement would destroy, and the names of those things if they are known.
func (s statement) loss() (loses, safer string, names []string) {
	switch {
	case s[0] == "create" && s.at(1) == "or" && in(s.at(3), "table database schema"):
		return "replace a table and lose its rows", "create it under a new name", s.names(4)
	case s[0] == "reset" && in(s.at(1), "master binary"), s[0] == "purge" && in(s.at(1), "master binary") && s.at(2) == "logs":
		return "delete the logs from which a database is recovered", "", nil
	case isNameByte(s[0][0]) && !in(s[0], sqlOpenings), s[0] == "explain" && !slices.Contains(s, "analyze"):
		return "", "", nil
	}
	for i, word := range s {
		switch next := s.at(i + 1); {
		case word == "drop" && in(next, sqlStores):
			return "drop a " + next + " with all its data", "dump it first", s.names(i + 2)
		case word == "drop" && in(next, sqlTables):
			return "drop a " + next + " with all its rows", "rename it, or dump it first", s.names(i + 2)
		case word == "drop" && in(next, "extension type domain") && slices.Contains(s, "cascade"):
			return "drop every column that depends on something", "leave out CASCADE, which lists them", nil
		case word == "drop" && in(next, "user role login") && i == 0:
			return "drop a login with its rights", "", s.names(i + 2)
		case word == "drop" && s[0] == "alter" && s.at(1) == "table" && !in(next, "constraint index key default not primary foreign check identity expression"):
			return "drop a column or a partition with its data", "rename it, or dump the table first", s.names(2)
		case word == "truncate" && next != "(" && next != "":
			return "empty a table", "dump it first", s.names(i + 1)
		case word == "delete" && s.at(i-1) != "on" && s.at(i-1) != "then" && s.deletesAll(i):
			return "delete every row of a table", countThem, s.names(i + 1)
		case word == "update" && !in(s.at(i-1), "on for do key then") && slices.Contains(s[i:], "set") && !s.narrowed(i):
			return "overwrite every row of a table", countThem, s.names(i + 1)
		}
	}
	return "", "", nil
}

func (s statement) deletesAll(i int) bool {
	if s[0] == "match" { // Cypher puts its conditions first
		return !slices.Contains(s, "where") && !slices.Contains(s, "{")
	}
	if s[0] == "alter" { // as ClickHouse writes it
		return s.at(i+1) == "where" && !s.narrowed(i)
	}
	return slices.Contains(s[i:], "from") && !s.narrowed(i) || len(s) == i+2
}

// names returns the list of names that starts at a token.
func (s statement) names(i int) (names []string) {
	for in(s.at(i), "if exists table only from") {
		i++
	}
	for ; s.at(i) != ""; i += 2 {
		names = append(names, s[i])
		if s.at(i+1) != "," {
			break
		}
	}
	return names
}

// splitSQL reads a text as standard SQL, or as MySQL's, which has other escapes and comments.
func splitSQL(text string, mysql bool) (all []statement) {
	var s statement
	generates := strings.Contains(text, `\gexec`) // psql runs what the query returns
	end := func() {
		if len(s) > 0 {
			all = append(all, s)
		}
		s = nil
	}
	for text = strings.ToLower(text); text != ""; {
		switch c := text[0]; {
		case strings.HasPrefix(text, "--") || c == '#' && mysql:
			_, text, _ = strings.Cut(text, "\n")
		case strings.HasPrefix(text, "/*") && !strings.HasPrefix(text, "/*!"):
			_, text, _ = strings.Cut(text[2:], "*/")
		case strings.HasPrefix(text, "$$") && head(s) != "do" && len(s) > 0:
			_, text, _ = strings.Cut(text[2:], "$$")
			s = append(s, "'")
		case c == '\\' || c == '.' && len(s) == 0: // a command of the client
			text = text[strings.IndexAny(text+";", ";\n"):]
			end()
		case c == ';':
			text = text[1:]
			end()
		case c == '\'':
			var literal string
			literal, text = cutQuoted(text, mysql)
			if s.runsNext() || generates {
				all = append(all, splitSQL(literal+" ?", false)...) // a name may be joined to it
			}
			s = append(s, stringToken(literal))
		case c == '"' || c == '`':
			var name string
			name, text = cutQuoted(text, mysql)
			s = append(s, `"`+name)
		case c <= ' ':
			text = text[1:]
		default:
			n := 1
			for isNameByte(c) && n < len(text) && (isNameByte(text[n]) || text[n] == '.') {
				n++
			}
			s, text = append(s, text[:n]), text[n:]
			if s[len(s)-1] == "go" && strings.HasPrefix(strings.TrimLeft(text, " \r"), "\n") { // ends a batch of SQL Server
				s = s[:len(s)-1]
				end()
			}
		}
	}
	end()
	return all
}

// runsNext reports whether a string that follows would be run as a statement.
func (s statement) runsNext() bool {
	last := strings.Join(s[max(0, len(s)-3):], " ")
	return anyOf(strings.ReplaceAll(last, " ", ""), strings.HasSuffix, "execute executeimmediate executeformat( exec( sp_msforeachtable sp_executesqln")
}

func stringToken(literal string) string {
	if literal != "" && strings.Trim(literal, "%") == "" {
		return "'%"
	}
	return "'"
}

// cutQuoted splits a text that starts with a quote into what is quoted and the rest.
func cutQuoted(text string, escapes bool) (quoted, rest string) {
	for i := 1; i < len(text); i++ {
		if text[i] == text[0] {
			return text[1:i], text[i+1:]
		}
		if escapes && text[i] == '\\' {
			i++
		}
	}
	return text[1:], ""
}
