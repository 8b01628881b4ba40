package provenance

import "strings"

const maxPromptWords = 2000 // that vouch as names; links, addresses and accounts count anywhere

// What a [mark] says of the prompt, beside the classes of verb and the kinds of risk that it asks for.
const (
	anyPrompt = "prompt" // there is one
	wish      = "wish"   // it wants something
	errand    = "errand" // it asks to be told something, or to have something written
	aSecret   = "secret" // it speaks of a credential
)

// InPrompt returns the values for which a user's prompt vouches.
func (r *Reader) InPrompt(prompt string) (values []string) {
	add := func(t target) {
		values = append(values, t.key())
		if t.repository() != "" {
			values = append(values, nameOf(t.repository()).key())
		}
	}
	add(mark(anyPrompt))
	if strings.Contains(prompt, "?") {
		add(mark(errand))
	}
	r.inText(prompt, add)
	words := promptWords(prompt)
	words = words[:min(len(words), maxPromptWords)]
	for i, word := range words {
		add(r.typed(word))
		w, phrase := lowerASCII(word), lowerASCII(strings.ReplaceAll(strings.Join(words[i:min(i+2, len(words))], "_"), "’", "'"))
		for _, class := range []string{destroys, spends, publishes, wish, errand, "data", "infrastructure", "volumes", "repository", "publish"} {
			isNoun := class == "publish" && i > 0 && words[i-1] == "the" // the release notes
			if !isNoun && (r.words.Is(class, w) || r.words.Is(class+"?", w) || r.words.Names("asks-"+class, w) || r.words.Is("asks-"+class, phrase)) {
				add(mark(class))
			}
		}
		if r.words.Is(adds, w) || r.words.Is(adds+"?", w) {
			add(mark(errand))
		}
		if r.words.Is("asks-public", w) {
			add(thePublic())
		} else if r.words.Names("secret", w) || w == "key" {
			add(mark(aSecret))
		}
		for end := i + 2; end <= min(i+9, len(words)); end++ { // an IBAN or a phone number in groups
			if t, ok := accountOf(strings.Join(words[i:end], " ")); ok {
				add(t)
			}
		}
	}
	for _, pair := range pairs(words) {
		add(pair)
	}
	// A password keeps the marks that a word loses.
	for _, quote := range []string{`"`, `'`, "`"} {
		for quoted := range strings.SplitSeq(prompt, quote) {
			if len(quoted) <= 128 {
				add(r.typed(quoted))
			}
		}
	}
	return values
}

func promptWords(text string) (words []string) {
	for word := range strings.FieldsSeq(text) {
		word = strings.TrimSuffix(strings.TrimSuffix(strings.Trim(word, edges), "'s"), "’s")
		if word != "" {
			words = append(words, word)
		}
	}
	return words
}

func pairs(words []string) (found []target) {
	for i := 1; i < len(words); i++ {
		found = append(found, nameOf(words[i-1]+" "+words[i]))
	}
	return found
}
