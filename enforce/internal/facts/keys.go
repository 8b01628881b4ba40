package facts

import "slices"

// keyTool interprets the programs that use or make keys without showing them.
func (c *call) keyTool() string {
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
	return hole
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
