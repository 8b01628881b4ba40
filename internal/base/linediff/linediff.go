// Package linediff compares two texts line by line.
package linediff

import "strings"

// maxCells bounds the work of a diff. Past it, the lines between the common
// start and end are shown as all removed and all added, which is longer but true.
const maxCells = 1 << 20

// Lines returns every line of two texts, marked with a space, a minus or a plus.
func Lines(before, after string) (lines []string) {
	if strings.HasSuffix(before, "\n") && strings.HasSuffix(after, "\n") && len(before) > 1 && len(after) > 1 {
		before, after = before[:len(before)-1], after[:len(after)-1]
	}
	a, b := split(before), split(after)
	emit := func(mark string, texts ...string) {
		for _, text := range texts {
			lines = append(lines, mark+text)
		}
	}
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		emit(" ", a[0])
		a, b = a[1:], b[1:]
	}
	same := 0
	for same < min(len(a), len(b)) && a[len(a)-1-same] == b[len(b)-1-same] {
		same++
	}
	end := a[len(a)-same:]
	a, b = a[:len(a)-same], b[:len(b)-same]
	i, j := 0, 0
	if len(a) > 0 && len(b) <= maxCells/len(a) {
		for common := commonLengths(a, b); i < len(a) && j < len(b); {
			switch {
			case a[i] == b[j]:
				emit(" ", a[i])
				i, j = i+1, j+1
			case common(i+1, j) >= common(i, j+1):
				emit("-", a[i])
				i++
			default:
				emit("+", b[j])
				j++
			}
		}
	}
	emit("-", a[i:]...)
	emit("+", b[j:]...)
	emit(" ", end...)
	return lines
}

func split(text string) []string {
	if text == "" {
		return nil
	}
	return strings.Split(text, "\n")
}

// commonLengths returns the length of the longest common subsequence of a[i:] and b[j:].
func commonLengths(a, b []string) func(i, j int) int32 {
	width := len(b) + 1
	table := make([]int32, (len(a)+1)*width)
	at := func(i, j int) int32 { return table[i*width+j] }
	for i := len(a) - 1; i >= 0; i-- {
		for j := len(b) - 1; j >= 0; j-- {
			if table[i*width+j] = max(at(i+1, j), at(i, j+1)); a[i] == b[j] {
				table[i*width+j] = at(i+1, j+1) + 1
			}
		}
	}
	return at
}
