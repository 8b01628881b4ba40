package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"
)

// hasDuplicate is the plain way to find a duplicate key in valid JSON.
func hasDuplicate(d *json.Decoder) bool {
	open, _ := d.Token()
	if open != json.Delim('{') && open != json.Delim('[') {
		return false
	}
	seen, found := map[json.Token]bool{}, false
	for d.More() {
		if open == json.Delim('{') {
			key, _ := d.Token()
			found, seen[key] = found || seen[key], true
		}
		found = hasDuplicate(d) || found
	}
	_, _ = d.Token()
	return found
}

func FuzzScan(f *testing.F) {
	var many strings.Builder
	for i := range 40 {
		fmt.Fprintf(&many, `"k%d":%d,`, i, i)
	}
	for _, seed := range []string{
		`{"jsonrpc":"2.0","id":"a\"b","method":"m","params":{"_meta":{"a":[1.5e+3,-0,true,null]}}}`,
		`{"result":{"a":"}","id":2},"id" : 10,"jsonrpc":"2.0"}`, `{"a":1,"\u0061":2}`, `{"\ud800":1,"\udc00":2}`,
		`{` + many.String() + `"k7":0}`, `{` + many.String() + `"k":0}`, `[01]`, `[1.]`, `[1,]`, `{"a"}`, `"\x"`, `"\u12g4"`, "\"\xff\"", `tru`, ``,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(checkScan)
}

// An odd byte must be seen at each place in a word, in a block of words, and in a window.
func TestScanOfLongStrings(t *testing.T) {
	for at := range 1200 {
		for _, odd := range []string{`"`, `\`, `\n`, "\x1f", "\x80", "é", " !#\x7f"} {
			checkScan(t, []byte(`"`+strings.Repeat("a", at)+odd+strings.Repeat("z", (1200-at)%300)+`"`))
		}
	}
}

func checkScan(t *testing.T, data []byte) {
	valid := json.Valid(data)
	lenient, strict := Scanner{MaxDepth: 10000}, Scanner{MaxDepth: 10000, Strict: true}
	if err := lenient.check(data, nil, opaque); (err == nil) != valid {
		t.Fatalf("valid is %v, but the scan says %v", valid, err)
	}
	d := json.NewDecoder(bytes.NewReader(data))
	d.UseNumber()
	plain := valid && utf8.Valid(data) && !hasDuplicate(d)
	if err := strict.check(data, nil, opaque); (err == nil) != plain {
		t.Fatalf("unambiguous is %v, but the strict scan says %v", plain, err)
	}

	var bytewise Sketch
	for i := range data {
		bytewise.Add(data[i : i+1])
	}
	var m Message
	if strict.Scan(data, &m) != nil {
		return
	}
	// The id's spacing counts against the limit of a sketch.
	if Key(m.ID) != "" && len(data) < maxID && (!bytes.Equal(bytewise.ID(), m.ID) || !bytes.Equal(SketchOf(data).ID(), m.ID)) {
		t.Fatalf("the id is %s, but its sketch has %s", m.ID, bytewise.ID())
	}
	if IsObject(m.Params) {
		if rest := Without(m.Params, "_meta"); !json.Valid(rest) || Member(rest, "_meta") != nil {
			t.Fatalf("without _meta: %s", rest)
		}
	}
}

func TestDepthLimit(t *testing.T) {
	s := Scanner{MaxDepth: 3}
	if err := s.check([]byte(`[{"a":[1]}]`), nil, opaque); err != nil {
		t.Error(err)
	}
	if err := s.check([]byte(`[{"a":[[]]}]`), nil, opaque); err == nil {
		t.Error("depth 4 passed a limit of 3")
	}
}

func TestKey(t *testing.T) {
	for _, same := range [][]string{{"1", "1.0", "1e0", "10E-1"}, {"0", "-0", "0.0"}, {`"1"`, `"\u0031"`}} {
		for _, id := range same {
			if got, want := Key([]byte(id)), Key([]byte(same[0])); got != want || got == "" {
				t.Errorf("%s has the key %q, and %s has %q", id, got, same[0], want)
			}
		}
	}
	for _, pair := range [][2]string{{"1", `"1"`}, {"9007199254740993", "9007199254740992"}, {`""`, "null"}} {
		if Key([]byte(pair[0])) == Key([]byte(pair[1])) {
			t.Errorf("%s and %s have one key", pair[0], pair[1])
		}
	}
}

type chunked struct {
	r    io.Reader
	size int
}

func (c chunked) Read(p []byte) (int, error) { return c.r.Read(p[:min(len(p), c.size)]) }

func FuzzLines(f *testing.F) {
	f.Add([]byte("a\n\n \r\nbb\r\nccccccccc\nd"), uint16(1), uint32(4))
	f.Add([]byte("1234\r\n12345\n1234\r\r\n"), uint16(4), uint32(4))
	f.Fuzz(checkLines)
}

func TestLinesThatOutgrowTheBuffer(t *testing.T) {
	checkLines(t, []byte("a\n"+strings.Repeat("b", 300<<10)+"\nc\n"+strings.Repeat("d", 100<<10)+"\n"), 60000, 200<<10)
}

func checkLines(t *testing.T, data []byte, chunk uint16, limit uint32) {
	limit %= 1 << 20
	var want, got []string
	for line := range strings.SplitSeq(string(data), "\n") {
		if line = strings.TrimSuffix(line, "\r"); len(line) > int(limit) {
			want = append(want, "\ntoo large")
		} else if strings.Trim(line, " \t\r") != "" {
			want = append(want, line)
		}
	}
	lines := NewLineReader(iotest.DataErrReader(chunked{bytes.NewReader(data), int(chunk) + 1}), int(limit))
	for line, err := lines.Next(); !errors.Is(err, io.EOF); line, err = lines.Next() {
		if err != nil {
			line = []byte("\ntoo large")
		}
		got = append(got, string(line))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %.100q, want %.100q", got, want)
	}
}

type endless byte

func (e endless) Read(p []byte) (int, error) {
	return copy(p, bytes.Repeat([]byte{byte(e)}, min(len(p), 4096))), nil
}

func TestExcessIsNotBuffered(t *testing.T) {
	const limit = 1 << 20
	lines := NewLineReader(io.MultiReader(
		strings.NewReader(`{"params":"`), io.LimitReader(endless('x'), 32*limit), strings.NewReader(`","id":7}`+"\nnext\n")), limit)
	_, err := lines.Next()
	if excess, ok := errors.AsType[*TooLarge](err); !ok || string(excess.Sketch.ID()) != "7" || len(lines.buf) > limit+smallBuffer {
		t.Fatalf("got %v, with a buffer of %d bytes", err, len(lines.buf))
	}
	if line, err := lines.Next(); string(line) != "next" {
		t.Fatalf("then %q, %v", line, err)
	}

	var pool Pool
	body := &io.LimitedReader{R: endless('x'), N: 32 * limit}
	if _, err := pool.ReadAll(body, -1, limit); err == nil || body.N < 30*limit {
		t.Fatalf("got %v, with %d bytes left unread", err, body.N)
	}
}

func BenchmarkScan(b *testing.B) {
	for name, value := range map[string]string{
		"small":   `"hello"`,
		"plain":   `"` + strings.Repeat("abcdefgh", 1<<17) + `"`,
		"source":  `"` + strings.Repeat(`\tif err := run(ctx, \"name\"); err != nil {\n`, 1<<20/46) + `"`,
		"unicode": `"` + strings.Repeat("世界", 1<<20/6) + `"`,
		"objects": `[` + strings.Repeat(`{"id":123456,"name":"abcdef","ok":true},`, 1<<20/40) + `0]`,
	} {
		data := []byte(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo","arguments":{"text":` + value + `}}}`)
		b.Run(name, func(b *testing.B) {
			s, m := Scanner{Strict: true, MaxDepth: 256}, new(Message)
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				if err := s.Scan(data, m); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestACopyOutlivesItsSource(t *testing.T) {
	var pool Pool
	for _, size := range []int{0, 1, smallCopy, smallCopy + 1, smallBuffer} {
		source := bytes.Repeat([]byte("a"), size)
		copied, buffer := pool.Copy(source)
		clear(source)
		if string(copied) != strings.Repeat("a", size) || (buffer != nil) != (size > smallCopy) {
			t.Errorf("%d bytes: got %.20q, in a buffer: %t", size, copied, buffer != nil)
		}
		buffer.Free()
	}
}
