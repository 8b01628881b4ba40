package wire

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"sync"
)

// A TooLarge reports a message past the size limit. It was read to its end but not kept.
type TooLarge struct {
	Limit  int
	Head   []byte // its first bytes
	Sketch Sketch
}

func (e *TooLarge) Error() string {
	size := fmt.Sprintf("%d bytes", e.Limit)
	if e.Limit%(1<<20) == 0 {
		size = fmt.Sprintf("%d MiB", e.Limit>>20)
	}
	return "the message is too large: the size limit is " + size + " (limits.message in the config)"
}

// Add notes the next piece of the message.
func (e *TooLarge) Add(piece []byte) {
	e.Head = append(e.Head, piece[:min(len(piece), 4096-len(e.Head))]...)
	e.Sketch.Add(piece)
}

const (
	smallBuffer = 64 << 10
	// A larger buffer than this is kept only until a small message comes.
	keptBuffer = 4 << 20
)

// A LineReader reads messages that each end with a line feed.
type LineReader struct {
	// Overflow, if set, is called once a message has passed the limit, as it may never end.
	Overflow func(*TooLarge)

	r          io.Reader
	limit      int
	buf        []byte
	start, end int
	last       int // the size of the latest message
	reads      uint8
	err        error
}

// NewLineReader returns a reader of messages of up to limit bytes.
func NewLineReader(r io.Reader, limit int) *LineReader {
	return &LineReader{r: r, limit: limit, buf: make([]byte, smallBuffer)}
}

// Next returns the next line that is not blank, without its ending. The bytes
// are valid until the next call. After a *TooLarge the reader can go on.
func (l *LineReader) Next() ([]byte, error) {
	var excess *TooLarge
	for searched := 0; ; {
		pending := l.buf[l.start:l.end]
		n := bytes.IndexByte(pending[searched:], '\n')
		if n < 0 && l.err == nil {
			if searched = len(pending); excess != nil || len(pending) > l.limit+len("\r") {
				first := excess == nil
				if excess = l.skip(excess, pending); first && l.Overflow != nil {
					l.Overflow(excess)
				}
				l.start, searched = l.end, 0
			}
			l.fill()
			continue
		}
		line := pending
		if l.start = l.end; n >= 0 {
			line = pending[:searched+n]
			l.start -= len(pending) - len(line) - 1
		}
		switch line = bytes.TrimSuffix(line, []byte("\r")); {
		case excess != nil || len(line) > l.limit:
			return nil, l.skip(excess, line)
		case skipSpace(line, 0) < len(line):
			l.last = len(line)
			return line, nil
		case n < 0:
			return nil, l.err
		}
		searched = 0
	}
}

func (l *LineReader) skip(excess *TooLarge, piece []byte) *TooLarge {
	if excess == nil {
		excess = &TooLarge{Limit: l.limit}
	}
	excess.Add(piece)
	return excess
}

func (l *LineReader) fill() {
	pending := l.buf[l.start:l.end]
	switch {
	case len(pending) == len(l.buf):
		size := 4 * len(l.buf)
		if size >= l.limit {
			size = l.limit + smallBuffer
		}
		l.buf = make([]byte, size)
		copy(l.buf, pending)
	case len(l.buf) > keptBuffer && len(pending) < smallBuffer && l.last < smallBuffer:
		l.buf = make([]byte, smallBuffer)
		copy(l.buf, pending)
	case l.start > 0:
		copy(l.buf, pending)
	}
	// Go takes a goroutine that only ever blocks in the kernel for one that hogs its
	// processor. It interrupts it every 10 ms, and then checks on it every 20 µs.
	if l.reads++; l.reads%32 == 0 {
		runtime.Gosched()
	}
	n, err := l.r.Read(l.buf[len(pending):])
	l.start, l.end, l.err = 0, len(pending)+n, err
}

// A LineWriter writes messages, each as one line. It is safe for concurrent use.
type LineWriter struct {
	mu  sync.Mutex
	w   io.Writer
	buf []byte
	err error
}

// NewLineWriter returns a LineWriter on w.
func NewLineWriter(w io.Writer) *LineWriter { return &LineWriter{w: w} }

// WriteLine writes a valid JSON text. Once a write has failed, all do.
func (l *LineWriter) WriteLine(message []byte) error {
	message = Blank(Blank(message, '\n'), '\r')
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil && len(message) >= smallBuffer { // dearer to copy than to write twice
		_, l.err = l.w.Write(message)
		message = nil
	}
	if l.err == nil {
		l.buf = append(append(l.buf[:0], message...), '\n')
		_, l.err = l.w.Write(l.buf)
	}
	return l.err
}

// Blank returns a valid JSON text with a space for each line break c. Such a
// byte can only stand between tokens, so the meaning is the same.
func Blank(message []byte, c byte) []byte {
	if bytes.IndexByte(message, c) < 0 {
		return message
	}
	return bytes.ReplaceAll(message, []byte{c}, []byte(" "))
}
