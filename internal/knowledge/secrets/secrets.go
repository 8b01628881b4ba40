// Package secrets finds credentials in text by their shape, and masks them.
package secrets

import (
	"cmp"
	"slices"
	"strings"
)

// A Match is one secret: the bytes from Start up to End.
type Match struct {
	Kind       string
	Start, End int
}

func (m Match) mask() string { return "[redacted:" + m.Kind + "]" }

// Find returns the secrets in text, in order and without overlaps. Its time is
// linear in the size of the text. The text may be JSON: an escape such as \n
// before a secret counts as a boundary, and no match ends inside an escape.
func Find(text string) []Match {
	found := privateKeys(text)
	found = append(found, tokens(text)...)
	found = append(found, urlPasswords(text)...)
	found = append(found, assignments(text)...)
	slices.SortStableFunc(found, func(a, b Match) int { return cmp.Compare(a.Start, b.Start) })
	merged := found[:0]
	for _, m := range found {
		if n := len(merged); n > 0 && m.Start < merged[n-1].End {
			merged[n-1].End = max(merged[n-1].End, m.End)
		} else {
			merged = append(merged, m)
		}
	}
	return merged
}

// FindValue is like Find for the value of a member of an object, whose key may
// be all that marks it as a password.
func FindValue(key, value string) []Match {
	if (key == "data" || key == "blob") && len(value) > 256 && span(value, 0, "+/=") == len(value) {
		return nil // an image in base64, where any match is chance
	}
	if !secretName(key) {
		return Find(value)
	}
	const prefix = `password:"`
	found := Find(prefix + value)
	for i := range found {
		found[i].Start, found[i].End = max(found[i].Start-len(prefix), 0), found[i].End-len(prefix)
	}
	return found
}

// Mask returns text with each secret replaced by "[redacted:KIND]".
func Mask(text string) string {
	found := Find(text)
	if len(found) == 0 {
		return text
	}
	var b strings.Builder
	last := 0
	for _, m := range found {
		b.WriteString(text[last:m.Start])
		b.WriteString(m.mask())
		last = m.End
	}
	b.WriteString(text[last:])
	return b.String()
}

// A shape is a token with a fixed prefix, then at least least letters, digits
// or bytes of extra.
type shape struct {
	kind, prefix, extra string
	least               int
}

// shapes returns the tokens that start with a byte, the more specific first.
func shapes(first byte, buf *[8]shape) []shape {
	switch first {
	case 'A':
		return append(buf[:0], shape{"aws-access-key", "AKIA", "", 16}, shape{"aws-access-key", "ASIA", "", 16},
			shape{"google-api-key", "AIza", "_-", 35}, shape{"age-key", "AGE-SECRET-KEY-1", "", 58})
	case 'B':
		return append(buf[:0], shape{"authorization", "Bearer ", "_-.~+/=", 20}, shape{"authorization", "Basic ", "+/=", 16})
	case 'S':
		return append(buf[:0], shape{"sendgrid-key", "SG.", "_-.", 60})
	case 'd':
		return append(buf[:0], shape{"docker-token", "dckr_pat_", "_-", 24}, shape{"digitalocean-token", "dop_v1_", "", 64})
	case 'e':
		return append(buf[:0], shape{"jwt", "eyJ", "_-.", 30})
	case 'g':
		return append(buf[:0], shape{"github-token", "ghp_", "", 30}, shape{"github-token", "gho_", "", 30},
			shape{"github-token", "ghu_", "", 30}, shape{"github-token", "ghs_", "", 30}, shape{"github-token", "ghr_", "", 30},
			shape{"github-token", "github_pat_", "_", 40}, shape{"gitlab-token", "glpat-", "_-", 20})
	case 'h':
		return append(buf[:0], shape{"huggingface-token", "hf_", "", 30}, shape{"vault-token", "hvs.", "_-", 80},
			shape{"slack-webhook", "hooks.slack.com/services/", "/", 40})
	case 'n':
		return append(buf[:0], shape{"npm-token", "npm_", "", 36})
	case 'p':
		return append(buf[:0], shape{"pypi-token", "pypi-AgE", "_-", 50})
	case 'r':
		return append(buf[:0], shape{"stripe-key", "rk_live_", "", 16})
	case 's':
		return append(buf[:0], shape{"anthropic-key", "sk-ant-", "_-", 20}, shape{"openai-key", "sk-", "_-", 32},
			shape{"stripe-key", "sk_live_", "", 16}, shape{"stripe-key", "sk_test_", "", 16})
	case 'w':
		return append(buf[:0], shape{"stripe-key", "whsec_", "", 32})
	case 'x':
		return append(buf[:0], shape{"slack-token", "xoxb-", "-", 16}, shape{"slack-token", "xoxp-", "-", 16},
			shape{"slack-token", "xoxa-", "-", 16}, shape{"slack-token", "xapp-", "-", 16})
	case 'y':
		return append(buf[:0], shape{"google-oauth-token", "ya29.", "_-.", 30})
	}
	return nil
}

func tokens(text string) (found []Match) {
	var buf [8]shape
	for i := 0; i < len(text); {
		if !alnum(text[i]) {
			if text[i] == '\\' && i+1 < len(text) && strings.IndexByte(`nrt\`, text[i+1]) >= 0 {
				i++
			}
			i++
			continue
		}
		next := span(text, i, "")
		for _, s := range shapes(text[i], &buf) {
			if !strings.HasPrefix(text[i:], s.prefix) {
				continue
			}
			body := i + len(s.prefix)
			end := span(text, body, s.extra)
			if end-body < s.least {
				continue
			}
			switch {
			case s.kind == "jwt" && strings.Count(text[body:end], ".") < 2:
			// Prefixes of letters alone also turn up in base64, so the rest must fit exactly.
			case s.kind == "aws-access-key" && (end-body != s.least || strings.ToUpper(text[body:end]) != text[body:end]):
			case s.kind == "google-api-key" && end-body != s.least:
			case s.kind == "authorization" || s.kind == "openai-key":
				// These prefixes also start ordinary prose and identifiers.
				if strings.ContainsAny(text[body:end], "0123456789=") {
					found = append(found, Match{s.kind, i, end})
				}
			default:
				found = append(found, Match{s.kind, i, end})
			}
			if s.kind != "authorization" {
				next = end
			}
			break
		}
		i = next
	}
	return found
}

func privateKeys(text string) (found []Match) {
	const begin, dashes = "-----BEGIN ", "-----"
	for i := 0; ; {
		n := strings.Index(text[i:], begin)
		if n < 0 {
			return found
		}
		start := i + n
		i = span(text, start+len(begin), " ")
		if !strings.Contains(text[start:i], "PRIVATE KEY") || !strings.HasPrefix(text[i:], dashes) {
			continue
		}
		// A key that was cut short has no END line, so take what can be part of one.
		body := i + len(dashes)
		for i = body; i < len(text) && !strings.HasPrefix(text[i:], dashes); i++ {
			if text[i] == '\\' && i+1 < len(text) && strings.IndexByte("nrt/", text[i+1]) >= 0 {
				i++
			} else if !alnum(text[i]) && strings.IndexByte("+/=:,.- \t\r\n", text[i]) < 0 {
				break
			}
		}
		if strings.HasPrefix(text[i:], "-----END ") {
			i = span(text, i, " -")
		}
		if i-body >= 16 {
			found = append(found, Match{"private-key", start, i})
		}
	}
}

func urlPasswords(text string) (found []Match) {
	for i := 0; ; {
		n := strings.Index(text[i:], "://")
		if n < 0 {
			return found
		}
		start := i + n + len("://")
		i = span(text, start, "-._~%!$&*+;=:@^")
		at := strings.LastIndexByte(text[start:i], '@')
		if colon := strings.IndexByte(text[start:i], ':'); colon >= 0 && colon+1 < at && text[start+colon+1] != '$' {
			found = append(found, Match{"url-password", start + colon + 1, start + at})
		}
	}
}

// assignments finds values that only their name gives away: PASSWORD=..., "api_key": "...".
func assignments(text string) (found []Match) {
	const padding = " \"'\\"
	for i := 0; ; {
		n := strings.IndexAny(text[i:], "=:")
		if n < 0 {
			return found
		}
		name := strings.TrimRight(text[max(i, i+n-24):i+n], padding)
		i += n + 1
		if !secretName(name) {
			continue
		}
		start := len(text) - len(strings.TrimLeft(text[i:], padding))
		symbols := "-_+/=.~!@#%^*$"
		// In quotes, what would end a word is a part of the password, unless it starts a placeholder.
		if start > i && start < len(text) && strings.Contains(`"'`, text[start-1:start]) && span(text, start, symbols) > start {
			symbols = "-_+/=.~!@#%^*$&?;,|<>(){}[]"
		}
		i = span(text, start, symbols)
		value := text[start:i]
		code := i < len(text) && (text[i] == '(' || text[i] == '[')
		code = code || strings.HasPrefix(value, "process.env.") || strings.HasPrefix(value, "/run/secrets/")
		if len(value) >= 6 && !code && value[0] != '$' && strings.ContainsAny(value, "0123456789!@#%+/") && strings.Trim(value, "0123456789.") != "" {
			found = append(found, Match{"named-secret", start, i})
		}
	}
}

func secretName(name string) bool {
	if endsWith(name, "token") {
		// Cursors are called tokens too, and masking one would break paging.
		return !endsWith(strings.TrimRight(name[:len(name)-len("token")], "_-"),
			"page", "next", "continuation", "pagination", "progress", "sync", "cursor", "resume", "idempotency")
	}
	return endsWith(name, "password", "passwd", "passphrase", "secret", "apikey", "api_key", "api-key",
		"access_key", "accesskey", "secret_key", "secretkey", "private_key", "accountkey", "client-key-data")
}

func endsWith(name string, ends ...string) bool {
	for _, end := range ends {
		if len(name) >= len(end) && strings.EqualFold(name[len(name)-len(end):], end) {
			return true
		}
	}
	return false
}

// span returns the end of the run of letters, digits and extra bytes at i.
func span(text string, i int, extra string) int {
	for i < len(text) && (alnum(text[i]) || strings.IndexByte(extra, text[i]) >= 0) {
		i++
	}
	return i
}

func alnum(b byte) bool { return b-'0' < 10 || (b|0x20)-'a' < 26 }
