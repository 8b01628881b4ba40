// Package sse reads and writes server-sent events, as the HTML standard defines them.
package sse

import (
	"bytes"
	"io"
	"strconv"
	"time"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// maxHead bounds the fields of an event other than its data. Further ones are dropped.
const maxHead = 16 << 10

// An Event is one block of a stream. Its bytes are valid until the next is read.
type Event struct {
	Type  string // empty for the default, "message"
	ID    string
	Retry time.Duration
	Data  []byte // nil if the block has no data field
	// Head is the block's event, id and retry fields and its comments, as lines
	// that are safe to write again.
	Head []byte
	// Excess is set in place of Data if that passed the size limit.
	Excess *wire.TooLarge
}

// IsMessage reports whether the event is of the default type.
func (e *Event) IsMessage() bool { return e.Type == "" || e.Type == "message" }

// A Reader reads events.
type Reader struct {
	// Overflow, if set, is called once an event has passed the limit, as it may never end.
	Overflow func(*wire.TooLarge)

	r     io.Reader
	limit int
	pool  *wire.Pool

	in, data *wire.Buffer
	rest     []byte // the unread part of in
	err      error
	afterCR  bool
	started  bool

	event  Event
	line   []byte // the line so far, unless it is a data field
	inData bool
}

// NewReader returns a Reader of events with up to limit bytes of data. Free it after use.
func NewReader(r io.Reader, limit int, pool *wire.Pool) *Reader {
	return &Reader{r: r, limit: limit, pool: pool, in: pool.Get(32 << 10)}
}

// Free gives the Reader's memory back.
func (r *Reader) Free() {
	r.in.Free()
	r.data.Free()
	r.in, r.data, r.rest = nil, nil, nil
}

// Next returns the next event. One that the stream ends in the middle of is
// dropped. A comment between events is an Event of its own, so that it can be
// passed on at once.
func (r *Reader) Next() (*Event, error) {
	r.data.Free()
	r.data, r.event = nil, Event{Head: r.event.Head[:0]}
	for {
		if len(r.rest) == 0 {
			if r.err != nil {
				return nil, r.err
			}
			buf := r.in.Bytes[:cap(r.in.Bytes)]
			var n int
			n, r.err = r.r.Read(buf)
			r.rest = buf[:n]
			continue
		}
		if r.afterCR && r.rest[0] == '\n' {
			r.rest = r.rest[1:]
		}
		r.afterCR = false
		end := lineEnd(r.rest)
		r.add(r.rest[:end])
		if r.rest = r.rest[end:]; len(r.rest) == 0 {
			continue
		}
		r.afterCR, r.rest = r.rest[0] == '\r', r.rest[1:]
		if r.endLine() {
			return &r.event, nil
		}
	}
}

// lineEnd returns the offset of the first CR or LF, or len(text).
func lineEnd(text []byte) int {
	// In windows, or a stream that has only one of the two would take quadratic time.
	for at := 0; at < len(text); at += 4096 {
		window := text[at:min(at+4096, len(text))]
		end := bytes.IndexByte(window, '\n')
		if end >= 0 {
			window = window[:end]
		}
		if cr := bytes.IndexByte(window, '\r'); cr >= 0 {
			end = cr
		}
		if end >= 0 {
			return at + end
		}
	}
	return len(text)
}

// add takes the next piece of a line.
func (r *Reader) add(piece []byte) {
	// The first bytes tell the field: a byte order mark, "data:" and a space.
	const telling = 9
	if !r.inData && len(r.line) < telling {
		n := min(len(piece), telling-len(r.line))
		r.line, piece = append(r.line, piece[:n]...), piece[n:]
		if len(r.line) == telling {
			r.startData()
		}
	}
	if r.inData {
		r.addData(piece)
	} else if len(r.line) <= maxHead {
		r.line = append(r.line, piece...)
	}
}

// startData switches to reading data if the line is a data field.
func (r *Reader) startData() {
	if !r.started {
		r.line, r.started = append(r.line[:0], wire.Trim(r.line)...), true
	}
	name, value, _ := bytes.Cut(r.line, []byte(":"))
	if string(name) != "data" {
		return
	}
	if r.data == nil {
		r.data = r.pool.Get(512)
	} else {
		r.addData([]byte("\n"))
	}
	r.addData(bytes.TrimPrefix(value, []byte(" ")))
	r.inData = true
}

func (r *Reader) addData(piece []byte) {
	size := len(r.data.Bytes) + len(piece)
	if r.event.Excess == nil && size > r.limit {
		r.event.Excess = &wire.TooLarge{Limit: r.limit}
		r.event.Excess.Add(r.data.Bytes)
		r.data.Free()
		r.data = r.pool.Get(0)
		if r.event.Excess.Add(piece); r.Overflow != nil {
			r.Overflow(r.event.Excess)
		}
		return
	}
	if r.event.Excess != nil {
		r.event.Excess.Add(piece)
		return
	}
	if size > cap(r.data.Bytes) {
		grown := r.pool.Get(min(max(size, 2*cap(r.data.Bytes)), r.limit))
		grown.Bytes = append(grown.Bytes, r.data.Bytes...)
		r.data.Free()
		r.data = grown
	}
	r.data.Bytes = append(r.data.Bytes, piece...)
}

// endLine reports whether the line completes an event.
func (r *Reader) endLine() bool {
	if !r.inData {
		r.startData()
	}
	line, wasData := r.line, r.inData
	r.line, r.inData = r.line[:0], false
	e := &r.event
	empty := r.data == nil && len(e.Head) == 0
	switch {
	case wasData || len(e.Head)+len(line) > maxHead && len(line) > 0:
		return false
	case len(line) == 0:
		if r.data != nil && e.Excess == nil {
			e.Data = r.data.Bytes
		}
		return !empty
	}
	name, value, _ := bytes.Cut(line, []byte(":"))
	switch value = bytes.TrimPrefix(value, []byte(" ")); string(name) {
	case "":
		e.Head = append(append(e.Head, line...), '\n')
		return empty
	case "event":
		e.Type = string(value)
	case "id":
		if bytes.IndexByte(value, 0) >= 0 {
			return false
		}
		e.ID = string(value)
	case "retry":
		ms, err := strconv.ParseUint(string(value), 10, 31)
		if err != nil {
			return false
		}
		e.Retry = time.Duration(ms) * time.Millisecond
	default:
		return false
	}
	e.Head = append(append(e.Head, line...), '\n')
	return false
}

// Write writes an event with the given Head. data is nil for none.
func Write(w io.Writer, head, data []byte) error {
	var err error
	put := func(b []byte) {
		if err == nil {
			_, err = w.Write(b)
		}
	}
	put(head)
	if data != nil {
		for line := range bytes.SplitSeq(wire.Blank(data, '\r'), []byte("\n")) {
			put([]byte("data: "))
			put(line)
			put([]byte("\n"))
		}
	}
	put([]byte("\n"))
	return err
}
