package sse

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// standard reads a whole stream as the HTML standard words it.
func standard(stream string, limit int) (events []string) {
	stream = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimPrefix(stream, "\ufeff"))
	lines := strings.Split(stream, "\n")
	kind, id, data := "", "", ""
	for _, line := range lines[:len(lines)-1] {
		name, value, _ := strings.Cut(line, ":")
		switch value = strings.TrimPrefix(value, " "); {
		case line == "":
			if len(data)-1 > limit {
				events = append(events, "too large")
			} else if data != "" {
				events = append(events, fmt.Sprintf("%q %q %q", kind, id, data[:len(data)-1]))
			}
			kind, id, data = "", "", ""
		case name == "event":
			kind = value
		case name == "id" && !strings.Contains(value, "\x00"):
			id = value
		case name == "data":
			data += value + "\n"
		}
	}
	return events
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{
		"event: message\nid: 1\ndata: {\"a\":\ndata:  1}\n\n: ping\n\ndata\n\ndata:\nretry: 5\n\ndata: cut",
		"\ufeffdata: a\r\rdata:b\r\n\r\n\ufeffdata: c\n\n", "\n\ufeffdata: a\n\n", "\ufeffdata:\n\n", "id: a\x00\ndatas: x\ndata: y\n:c\n\n",
		"data: " + strings.Repeat("x", 41) + "\n\ndata: " + strings.Repeat("x", 40) + "\n\n",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, stream string) {
		const limit = 40
		if len(stream) > maxHead/2 {
			t.Skip("fields past the limit are dropped")
		}
		want := standard(stream, limit)
		for _, source := range []io.Reader{strings.NewReader(stream), iotest.OneByteReader(strings.NewReader(stream))} {
			var got []string
			var written bytes.Buffer
			events := NewReader(source, limit, new(wire.Pool))
			for e, err := events.Next(); err == nil; e, err = events.Next() {
				data := e.Data
				if e.Excess != nil {
					got, data = append(got, "too large"), make([]byte, limit+1)
				} else if data != nil {
					got = append(got, fmt.Sprintf("%q %q %q", e.Type, e.ID, data))
				}
				if err := Write(&written, e.Head, data); err != nil {
					t.Fatal(err)
				}
			}
			if !slices.Equal(got, want) {
				t.Fatalf("read %v, want %v", got, want)
			}
			if again := standard(written.String(), limit); !slices.Equal(again, want) {
				t.Fatalf("wrote %q, which a client reads as %v, want %v", &written, again, want)
			}
		}
	})
}

func TestLongLinesAreNotKept(t *testing.T) {
	long := strings.Repeat("x", 4<<20)
	events := NewReader(strings.NewReader("id: "+long+"\ndata: {\"a\":\""+long+"\",\"id\":3}\n\n"), 1<<20, new(wire.Pool))
	e, err := events.Next()
	if err != nil || e.Excess == nil || string(e.Excess.Sketch.ID()) != "3" {
		t.Fatalf("got %+v, %v", e, err)
	}
	if kept := cap(events.line) + cap(e.Head) + len(events.data.Bytes); kept > 128<<10 {
		t.Errorf("%d bytes are kept", kept)
	}
}
