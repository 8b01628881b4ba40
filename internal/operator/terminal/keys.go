package terminal

import (
	"context"
	"io"
	"strings"
)

// What a terminal puts around pasted text, once it is asked to.
const (
	pasteStart = "\x1b[200~"
	pasteEnd   = "\x1b[201~"
	maxPaste   = 4096 // bytes that are kept; more than any reason may have
)

// A stroke is what one read returned, or one whole paste. An arrow key comes as
// several bytes at once, and so is never taken for the letters in it.
type stroke struct {
	text   string
	pasted bool
}

func (s stroke) is(keys string) bool {
	return !s.pasted && len(s.text) == 1 && strings.Contains(keys, s.text)
}

// prose reports whether a stroke is typed text, and no key that a watch knows.
func (s stroke) prose() bool {
	return !s.pasted && !strings.HasPrefix(s.text, "\x1b") && !s.is(commands+enter)
}

// A splitter cuts a terminal's input into strokes.
type splitter struct {
	pasting bool
	paste   string
}

func (p *splitter) split(data string) (strokes []stroke) {
	if p.pasting && data == "\x03" { // Ctrl-C gets out of a paste that never ends
		return []stroke{{text: data}}
	}
	for data != "" {
		if !p.pasting {
			var typed string
			typed, data, p.pasting = strings.Cut(data, pasteStart)
			if typed != "" {
				strokes = append(strokes, stroke{text: typed})
			}
			continue
		}
		paste, rest, ended := strings.Cut(p.paste+data, pasteEnd)
		if len(paste) > maxPaste+len(pasteEnd) { // its last bytes may be a part of the end mark
			paste = paste[:maxPaste] + paste[len(paste)-len(pasteEnd):]
		}
		if ended {
			strokes, paste = append(strokes, stroke{paste, true}), ""
		}
		p.pasting, p.paste, data = !ended, paste, rest
	}
	return strokes
}

func read(ctx context.Context, keys io.Reader) <-chan stroke {
	input := make(chan stroke, 1024)
	go func() {
		defer close(input)
		var p splitter
		for buf := make([]byte, 4096); ; {
			n, err := keys.Read(buf)
			if err != nil {
				return
			}
			for _, s := range p.split(string(buf[:n])) {
				select {
				case input <- s:
				case <-ctx.Done():
					return
				}
			}
		}
	}()
	return input
}
