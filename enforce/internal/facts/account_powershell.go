package facts

import (
	"regexp"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

// InAnyShell returns the account of a Bash call that PowerShell or cmd may run instead, as they
// do for most agents on Windows. It holds only if they find the same words and files as bash.
func (a Account) InAnyShell(args []byte) Account {
	text := ""
	members(args, func(key string, raw []byte) {
		if key == "command" {
			text = jsonwalk.Unquote(raw)
		}
	})
	if !splitsAlike(text) || slices.ContainsFunc(a, namesOtherFiles) {
		return Account{{Text: text, Why: "PowerShell or cmd may read it differently; use plain words and simple quotes"}}
	}
	return a
}

// splitsAlike takes plain words, each perhaps ending in quoted text, between operators that the shells share.
// PowerShell takes curly quotes for quotes and drops an empty word, and a batch file such as npm.cmd reads its arguments again.
func splitsAlike(text string) bool {
	const (
		quoted   = "[^'\"$`%!&|<>^\\\\\n\u2018-\u201e]+"
		word     = `[\w./:=+*?~-]*(?:'` + quoted + `'|"` + quoted + `")?`
		operator = `[ \n;|>]|&&|>&[12]`
	)
	return regexp.MustCompile(`^(?:` + word + `(?:` + operator + `))*` + word + `$`).MatchString(text)
}

// namesOtherFiles reports whether a cmdlet would find a wildcard in quotes, or a drive such as env: or function:.
func namesOtherFiles(p Part) bool {
	drives := regexp.MustCompile(`\b[A-Za-z]:/`)
	return len(p.Files) > 0 && strings.ContainsAny(drives.ReplaceAllString(p.Text, ""), ":*?[")
}
