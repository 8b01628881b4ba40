package secrets

import (
	"slices"
	"strings"
)

// Variable reports whether an environment variable may hold a secret, by its name or its value.
// It errs towards yes: it is for withholding, where a user can name the exceptions.
func Variable(name, value string) bool {
	name = strings.ToLower(name)
	if strings.HasPrefix(name, "git_config_key_") { // the name of a setting
		return len(Find(value)) > 0
	}
	telling := slices.ContainsFunc(strings.Split(name, "_"), func(word string) bool {
		return slices.Contains([]string{"key", "keys", "pass", "pw", "pat", "auth", "jwt", "dsn", "cookie", "creds"}, word) ||
			endsWith(word, "token", "secret", "secrets", "password", "passwd", "passphrase", "credential", "credentials", "apikey")
	})
	return telling || secretName(name) || strings.HasSuffix(name, "_pwd") || strings.HasPrefix(name, "op_session") ||
		name == "bw_session" || len(Find(value)) > 0
}
