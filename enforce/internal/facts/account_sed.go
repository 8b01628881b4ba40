package facts

import "strings"

// sedOnlyFilters reports whether a sed script does nothing but turn its input into its output.
// It refuses e, r and w, and whatever GNU and BSD sed would split into commands differently.
func sedOnlyFilters(script string) bool {
	s, ok := script, true
	for ok {
		s = strings.TrimLeft(s, " \t\n;"+digits+",$~+!{}")
		if s == "" {
			return true
		}
		command, rest := s[0], s[1:]
		switch {
		case command == '/':
			s, ok = sedPast(rest, '/', true)
			s = strings.TrimPrefix(s, "I")
		case command == 's' || command == 'y':
			s, ok = sedPastSubstitution(rest, command == 's')
		case strings.IndexByte("aic", command) >= 0:
			s = sedPastText(rest)
		case strings.IndexByte(":btT", command) >= 0: // a label ends at a semicolon in GNU sed alone
			s, ok = strings.TrimLeft(strings.TrimLeft(rest, " "), letters+digits), !strings.Contains(script, "\n")
			ok = ok && (s == "" || s[0] == ';' || s[0] == '}')
		default:
			s, ok = rest, strings.IndexByte("pPdDnNgGhHxlqQz=", command) >= 0
		}
	}
	return false
}

func sedPastSubstitution(s string, isRegexp bool) (rest string, ok bool) {
	if s == "" || strings.IndexByte("/|#,@:;!%~_", s[0]) < 0 {
		return "", false
	}
	rest, ok = sedPast(s[1:], s[0], isRegexp)
	if ok {
		rest, ok = sedPast(rest, s[0], false)
	}
	rest = strings.TrimLeft(rest, "gpiImM \t"+digits)
	return rest, ok && (rest == "" || strings.IndexByte(";\n}", rest[0]) >= 0)
}

// sedPast returns what follows a delimiter. Seds differ on one that is in brackets.
func sedPast(s string, delimiter byte, isRegexp bool) (rest string, ok bool) {
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == delimiter:
			return s[i+1:], true
		case c == '\n':
			return "", false
		case c == '\\':
			i++
		case c == '[' && isRegexp:
			n := bracketLen(s[i:])
			if n == 0 || strings.ContainsAny(s[i:i+n], string(delimiter)+"\n") || strings.Contains(s[i:i+n], `\]`) {
				return "", false
			}
			i += n - 1
		}
	}
	return "", false
}

// bracketLen returns the length of the bracket expression that s starts with, or 0.
func bracketLen(s string) int {
	rest := strings.TrimPrefix(strings.TrimPrefix(s[1:], "^"), "]")
	for rest != "" && rest[0] != ']' {
		switch {
		case strings.HasPrefix(rest, "[:"):
			_, rest, _ = strings.Cut(rest[2:], ":]")
		case anyOf(rest, strings.HasPrefix, "[. [="):
			return 0
		default:
			rest = rest[1:]
		}
	}
	if rest == "" {
		return 0
	}
	return len(s) - len(rest) + 1
}

// sedPastText returns what follows the text of an a, i or c.
func sedPastText(s string) string {
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '\n':
			return s[i:]
		}
	}
	return ""
}
