package facts

import (
	"slices"
	"strings"
)

// keyProgram interprets the programs whose job is keys and passwords. One that
// prints a secret counts as reading the store that it comes from.
func (c *call) keyProgram() (out string, ok bool) {
	var store string
	switch verb := head(c.args); {
	case c.program == "openssl":
		return c.openssl(), true
	case in(c.program, "ssh-add ssh-keygen ssh-agent keytool"):
		for _, arg := range c.args {
			a := using()
			// It asks before it replaces a key, so it takes an answer on standard input.
			if c.program == "ssh-keygen" && slices.Contains(c.args, "-t") && c.stdin != "" && c.exists(absolute(c.dir(), arg)) {
				a = editing()
			}
			if looksLikePath(arg) {
				c.file(arg, a)
			}
		}
		return hole, true
	case c.program == "security" && (in(verb, "dump-keychain export") ||
		strings.HasPrefix(verb, "find-") && strings.HasSuffix(verb, "-password") && parseOptions(c.args, "-a -s -l").has("-w -g")):
		store = "Library/Keychains"
	case c.program == "secret-tool" && in(verb, "lookup search"):
		store = ".local/share/keyrings"
	case in(c.program, "gpg gpg2") && slices.ContainsFunc(c.args, func(arg string) bool { return strings.HasPrefix(arg, "--export-secret") }):
		store = ".gnupg"
	default:
		return "", false
	}
	c.file(join(c.home, store), reading())
	return c.unknown(c.args), true
}

func (c *call) openssl() string {
	has := func(flags string) bool {
		return slices.ContainsFunc(c.args, func(s string) bool { return in(s, flags) })
	}
	for i, arg := range tail(c.args) {
		switch previous := c.args[i]; {
		case previous == "-connect":
			c.address(c.program, arg, using())
		case in(previous, "-out -keyout"):
			c.file(arg, editing())
		case previous == "-in" && in(c.args[0], "enc base64 rsa pkey ec pkcs8 pkcs12") &&
			(has("-text") || !has("-pubout -noout -export")) && !has("-pubin"):
			c.file(arg, reading())
		case looksLikePath(arg):
			c.file(arg, using())
		}
	}
	if head(c.args) == "base64" && slices.Contains(c.args, "-d") {
		return c.run([]string{"base64", "-d"}, c.stdin)
	}
	return derived(c.stdin)
}
