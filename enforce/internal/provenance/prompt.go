package provenance

import (
	"slices"
	"strings"
)

const maxPromptWords = 2000 // that vouch as names; links, addresses and accounts count anywhere

// What a [mark] says of the prompt, beside the classes of verb that it asks for and the kinds of risk that it orders.
const (
	anyPrompt = "prompt"  // there is one
	aStart    = "start"   // it does not go on from an earlier conversation
	anyWork   = "work"    // it is more than a question
	wish      = "wish"    // it wants something
	errand    = "errand"  // it asks to be told something, or to have something written
	aSecret   = "secret"  // it speaks of a credential
	aRelease  = "release" // it orders something to be published or deployed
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
	r.ordersIn(prompt, add)
	words := promptWords(prompt)
	words = words[:min(len(words), maxPromptWords)]
	if len(words) > 0 && !r.words.Is("goes-on", plainWord(words[0])) && !r.words.Is("goes-on", phraseAt(words)) {
		add(mark(aStart))
	}
	inquiry := r.onlyInquires(prompt, words)
	if !inquiry {
		add(mark(anyWork))
	}
	for i, word := range words {
		add(r.typed(word))
		w, phrase := plainWord(word), phraseAt(words[i:])
		for _, class := range []string{destroys, spends, publishes, wish, errand} {
			if r.asks(class, w, phrase) && (class == errand || !inquiry) && (i == 0 || !r.words.Is("negation", plainWord(words[i-1]))) {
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

// onlyInquires reports whether a prompt is one question of fact, or a request for a summary. To speak of a payment there asks for none.
func (r *Reader) onlyInquires(prompt string, words []string) bool {
	clause := strings.TrimRight(prompt, ".?! \t\r\n")
	if len(words) == 0 || slices.ContainsFunc([]string{". ", "? ", "!", ", ", ";", ": ", "\n"}, func(end string) bool { return strings.Contains(clause, end) }) {
		return false
	}
	opens := r.words.Is("inquiry", plainWord(words[0])) || r.words.Is("inquiry", phraseAt(words))
	return opens && !slices.ContainsFunc(words, func(word string) bool { return word != "you" && r.words.Is("lead-in", plainWord(word)) })
}

func plainWord(word string) string { return lowerASCII(strings.ReplaceAll(word, "’", "'")) }

// phraseAt returns the first two words, as words.txt joins them.
func phraseAt(words []string) string { return plainWord(strings.Join(words[:min(len(words), 2)], "_")) }

func (r *Reader) asks(class, word, phrase string) bool {
	return r.words.Is(class, word) || r.words.Is(class+"?", word) || r.words.Names("asks-"+class, word) || r.words.Is("asks-"+class, phrase)
}

// ordersIn finds the risks of commands that a prompt orders. A verb must open its clause, and what
// is at stake must follow it closely, as "why did the deploy fail?" and "apply the patch" order none.
func (r *Reader) ordersIn(prompt string, found func(target)) {
	const reach = 5
	for clause := range strings.FieldsFuncSeq(prompt, func(c rune) bool { return strings.ContainsRune(",;:!?\n", c) }) {
		for sentence := range strings.SplitSeq(clause, ". ") {
			words := promptWords(plainWord(sentence))
			for i, word := range words {
				if i > 0 && !r.words.Is("lead-in", words[i-1]) {
					continue
				}
				near := words[i:min(i+reach, len(words))]
				if r.asks(aRelease, word, phraseAt(near)) || word == "apply" && r.hasWord("asks-infrastructure", near) {
					found(mark(aRelease))
				}
				for _, risk := range []string{"data", "infrastructure", "volumes", "repository"} {
					if r.asks(destroys, word, phraseAt(near)) && r.hasWord("asks-"+risk, near) {
						found(mark(risk))
					}
				}
			}
		}
	}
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
