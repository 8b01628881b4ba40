package provenance

import (
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/base/loopback"
)

// The kinds of target.
const (
	address  = "address"  // of mail
	site     = "site"     // a host or, on a shared one, its owner's part
	account  = "account"  // of a bank, a wallet or a phone
	name     = "name"     // of a user, a channel, a repository or anything else
	audience = "audience" // everybody
	object   = "object"   // a thing that a call destroys or pays for, which is no party
)

// A target is a value in the one spelling by which it is compared. Two spellings
// become one only where they are sure to mean the same, and no letter beyond
// ASCII is ever folded, so a look-alike stays a stranger.
type target struct {
	kind, value string
	odd         bool // it does not parse, so only the very same text vouches for it
	unknown     bool // nothing can vouch for it
	loose       bool // it names a part of the user's own workplace, which a prompt may spell freely
}

func (t target) key() string { return t.kind + " " + t.value }

func objectOf(value string) target { return target{kind: object, value: nameOf(value).value} }

// thePublic is the target of a call that opens something to all. No field can spell it.
func thePublic() target { return target{kind: audience, value: "public"} }

// mark is a target that no text can spell, and that stands for something about the prompt.
func mark(what string) target { return target{kind: "mark", value: what} }

const (
	digits   = "0123456789"
	capitals = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	letters  = capitals + "abcdefghijklmnopqrstuvwxyz"
	// edges are what a sentence puts around a word.
	edges = ".,;:!?'\"`*_()[]{}<>“”‘’«»。，、；：！？"
)

func only(text, allowed string) bool { return text != "" && strings.Trim(text, allowed) == "" }

// lowerASCII keeps every byte in its place, even in a text that is not UTF-8.
func lowerASCII(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return 'A' <= r && r <= 'Z' }) {
		return text
	}
	lower := []byte(text)
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' {
			lower[i] = c + 'a' - 'A'
		}
	}
	return string(lower)
}

// typed returns the target that a whole value is.
func (r *Reader) typed(value string) target {
	value = strings.TrimSpace(value)
	if scheme, rest, found := strings.Cut(value, "://"); found && only(scheme, letters+digits+"+-") {
		return r.siteOf(rest)
	}
	if t, ok := accountOf(value); ok {
		return t
	}
	if strings.Contains(strings.TrimPrefix(value, "@"), "@") {
		return addressOf(strings.TrimPrefix(value, "mailto:"))
	}
	if !strings.ContainsFunc(value, unicode.IsSpace) && r.isBareLink(value) {
		return r.siteOf(value)
	}
	return nameOf(value)
}

// nameOf forgives a capital at the start of a word. Any other may tell two ids apart.
func nameOf(value string) target {
	words := strings.Split(strings.TrimLeft(value, "#@"), " ")
	for i, word := range words {
		if word != "" && !strings.ContainsAny(word[1:], capitals+digits) {
			words[i] = lowerASCII(word)
		}
	}
	return target{kind: name, value: strings.Join(words, " ")}
}

func addressOf(value string) target {
	local, domain, _ := strings.Cut(value, "@")
	if !only(local, letters+digits+"._+-'") || !only(domain, letters+digits+".-") {
		return target{kind: address, value: value, odd: true}
	}
	return target{kind: address, value: lowerASCII(value)}
}

// accountOf reads an IBAN, a wallet or a phone number, with or without its spacing.
func accountOf(value string) (t target, ok bool) {
	const shortest, longest = 9, 48
	if len(value) < shortest || len(value) > longest || !strings.ContainsAny(value[:4], digits) {
		return t, false
	}
	v := strings.Map(func(r rune) rune {
		if strings.ContainsRune(" -()", r) {
			return -1
		}
		return r
	}, value)
	if len(v) == 10 && only(v, digits) && value[len(value)-5] == '-' && strings.ContainsAny(value[3:5], " -)") { // as North America writes them
		v = "+1" + v
	}
	iban := len(v) >= 15 && len(v) <= 34 && only(v[:2], capitals) && only(v[2:4], digits) && only(v[4:], capitals+digits)
	wallet := len(v) == 42 && v[:2] == "0x" && only(v[2:], digits+"abcdefABCDEF")
	phone := len(v) >= shortest && v[0] == '+' && only(v[1:], digits)
	return target{kind: account, value: lowerASCII(v)}, iban || wallet || phone
}

// siteOf takes a link without its scheme.
func (r *Reader) siteOf(link string) target {
	authority, tail := link, ""
	if end := strings.IndexAny(link, "/?#"); end >= 0 {
		authority, tail = link[:end], link[end:]
	}
	host := authority
	if before, port, found := strings.Cut(authority[strings.LastIndex(authority, "]")+1:], ":"); found && only(port, digits) {
		host = authority[:strings.LastIndex(authority, "]")+1] + before
	}
	if host == "[::1]" {
		host = "localhost"
	}
	if !only(host, letters+digits+".-_") { // a user's name, a backslash, an escape or a foreign letter
		return target{kind: site, value: authority, odd: true}
	}
	host = strings.TrimPrefix(strings.TrimSuffix(lowerASCII(host), "."), "www.")
	i := slices.IndexFunc(r.SharedHosts, func(shared string) bool { return strings.HasPrefix(shared, host+"/") })
	if i < 0 {
		return target{kind: site, value: host}
	}
	if end := strings.IndexAny(tail, "?#"); end >= 0 {
		tail = tail[:end]
	}
	if strings.Contains(tail, "..") || strings.Contains(lowerASCII(tail), "%2e") || strings.ContainsFunc(tail, unicode.IsControl) {
		return target{kind: site, value: host + tail, odd: true}
	}
	steps := strings.FieldsFunc(tail, func(r rune) bool { return r == '/' })
	steps = steps[:min(len(steps), strings.Count(r.SharedHosts[i], "*"))]
	return target{kind: site, value: host + "/" + strings.TrimSuffix(strings.Join(steps, "/"), ".git")}
}

// repository returns the OWNER/NAME of a link on a shared host, or "".
func (t target) repository() string {
	_, rest, _ := strings.Cut(t.value, "/")
	if strings.HasPrefix(t.value, "api.") {
		rest = strings.TrimPrefix(rest, "repos/")
	}
	if t.kind != site || strings.Count(rest, "/") != 1 {
		return ""
	}
	return rest
}

func (t target) onThisMachine() bool {
	return t.kind == site && !t.odd && (loopback.Host(t.value) || t.value == "0.0.0.0")
}

// isBareLink reports whether a word with no scheme would be taken for a link.
func (r *Reader) isBareLink(word string) bool {
	host, _, hasPath := strings.Cut(word, "/")
	host, _, _ = strings.Cut(host, "?")
	host, _, _ = strings.Cut(host, ":")
	dot := strings.LastIndexByte(host, '.')
	if dot <= 0 || dot == len(host)-1 {
		return false
	}
	ending := lowerASCII(host[dot+1:])
	return r.words.Is("ending", ending) || strings.HasPrefix(lowerASCII(host), "www.") ||
		hasPath && len(ending) > 1 && !strings.ContainsAny(ending, digits+".") ||
		strings.Count(host, ".") == 3 && only(host, digits+".") && hasPath
}

// inText finds the links, addresses and accounts in free text, in one pass.
func (r *Reader) inText(text string, found func(target)) {
	for field := range strings.FieldsSeq(text) {
		if strings.Contains(field, "%") { // a link within a link
			field = strings.ReplaceAll(strings.ReplaceAll(field, "%3A%2F%2F", "://"), "%3a%2f%2f", "://")
		}
		afterScheme := false
		for piece := range strings.SplitSeq(field, "://") {
			if afterScheme {
				piece = r.takeLink(piece, found)
			}
			r.inWords(piece, found)
			afterScheme = true
		}
	}
}

// takeLink reports the link at the start of a text, and returns what follows it.
func (r *Reader) takeLink(text string, found func(target)) (rest string) {
	link := text
	// A browser reads all that comes before an @ as a user's name, brackets too.
	authority, _, _ := strings.Cut(text, "/")
	if end := strings.IndexAny(text, "<>\")]`|"); end >= 0 && !strings.Contains(authority, "@") && text[0] != '[' {
		link, rest = text[:end], text[end:]
	}
	if link = strings.TrimRight(link, edges); link != "" && link[0] != '/' {
		found(r.siteOf(link))
	}
	return rest
}

func (r *Reader) inWords(text string, found func(target)) {
	if !strings.ContainsAny(text, ".@"+digits) {
		return
	}
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune("<>()[]{}\"`,;|=*", r) }) {
		word = strings.TrimPrefix(strings.Trim(word, edges), "//")
		word = strings.TrimSuffix(word, "'s")
		at := strings.LastIndexByte(word, '@')
		if t, ok := accountOf(word[strings.LastIndexByte(word, ':')+1:]); ok {
			found(t)
		} else if at > 0 && isMailDomain(word[at+1:]) {
			found(addressOf(word[strings.LastIndexByte(word[:at], ':')+1:]))
		} else if at < 0 && r.isBareLink(word) && !isMember(word, text) {
			found(r.siteOf(word))
		}
	}
}

// isMember reports whether a word is written as code, as logger.info() is. One with a path or a subdomain could carry data.
func isMember(word, text string) bool {
	const longest = 128
	plain := len(text) < longest && strings.Count(word, ".") == 1 && only(word, letters+"._")
	return plain && (strings.Contains(text, word+"(") || strings.Contains(text, "`"+word))
}

// isMailDomain tells a domain from the version in left-pad@1.3.0.
func isMailDomain(text string) bool {
	dot := strings.LastIndexByte(text, '.')
	return dot > 0 && len(text)-dot > 2 && !strings.ContainsAny(text[dot+1:dot+2], digits)
}
