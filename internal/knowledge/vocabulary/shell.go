package vocabulary

import (
	"strings"
	"unicode"
)

// RunsCommands reports whether a tool's name says that it runs commands, so that to allow it whole is to allow any.
func RunsCommands(tool string) bool {
	for _, word := range Split(tool) {
		for letters := range strings.FieldsFuncSeq(word, unicode.IsDigit) {
			switch letters {
			case "bash", "shell", "sh", "zsh", "terminal", "exec", "command", "cmd", "powershell", "pwsh", "repl", "eval":
				return true
			}
		}
	}
	return false
}
