package recorder

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"os"

	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

const (
	entrySize = 32
	spillSize = 4096 * entrySize
)

// A trace holds a part's calls while its bundle is built. A proxy does that as
// it runs, so all but the latest calls wait in a temporary file. Where there is
// no room for one, they stay in memory.
type trace struct {
	file    *os.File
	spilled int    // how many bytes are in the file
	tail    []byte // the entries after those
	names   []string
	nameOf  map[string]uint16
	err     error // from the file, once it held entries
}

// add appends a call, and returns its place.
func (t *trace) add(c witness.Call) (place int) {
	if _, known := t.nameOf[c.Action]; !known {
		// This wraps round only past a bundle's limit of calls, which Stream refuses.
		t.names, t.nameOf[c.Action] = append(t.names, c.Action), uint16(len(t.names))
	}
	if len(t.tail) == spillSize {
		t.spill()
	}
	place = t.spilled + len(t.tail)
	t.tail = t.appendEntry(t.tail, c)
	return place
}

// replace changes the call at a place. Its name must be the same.
func (t *trace) replace(place int, c witness.Call) {
	if at := place - t.spilled; at >= 0 {
		t.appendEntry(t.tail[:at], c)
		return
	}
	_, err := t.file.WriteAt(t.appendEntry(nil, c), int64(place))
	t.err = cmp.Or(t.err, err)
}

func (t *trace) spill() {
	if t.file == nil {
		f, err := os.CreateTemp("", "gatekeeper-trace-*")
		if err != nil {
			return
		}
		t.file, _ = f, os.Remove(f.Name()) // Windows refuses until it is closed
	}
	if _, err := t.file.WriteAt(t.tail, int64(t.spilled)); err == nil {
		t.spilled, t.tail = t.spilled+len(t.tail), t.tail[:0]
	}
}

func (t *trace) close() {
	if t.file != nil {
		_, _ = t.file.Close(), os.Remove(t.file.Name()) // nothing in it is needed any more
	}
}

func (t *trace) appendEntry(out []byte, c witness.Call) []byte {
	le := binary.LittleEndian
	out = le.AppendUint16(le.AppendUint16(out, t.nameOf[c.Action]), uint16(c.Check))
	out = append(append(out, c.ArgsHash[:]...), c.ResultHash[:]...)
	return le.AppendUint32(le.AppendUint32(le.AppendUint32(out, c.LatencyMS), c.CostMicros), c.Tokens)
}

// calls yields the calls in order. Check t.err afterwards.
func (t *trace) calls(yield func(witness.Call) bool) {
	le := binary.LittleEndian
	in := bufio.NewReader(io.MultiReader(io.NewSectionReader(t.file, 0, int64(t.spilled)), bytes.NewReader(t.tail)))
	e := make([]byte, entrySize)
	for range (t.spilled + len(t.tail)) / entrySize {
		if _, err := io.ReadFull(in, e); err != nil {
			t.err = cmp.Or(t.err, err)
			return
		}
		if !yield(witness.Call{
			Action: t.names[le.Uint16(e)], Check: witness.Check(e[2]), ArgsHash: [8]byte(e[4:]), ResultHash: [8]byte(e[12:]),
			LatencyMS: le.Uint32(e[20:]), CostMicros: le.Uint32(e[24:]), Tokens: le.Uint32(e[28:]),
		}) {
			return
		}
	}
}
