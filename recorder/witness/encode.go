package witness

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
	"unicode/utf8"
)

// Encode returns the bundle's bytes, signed unless key is empty. Sections 1 to
// 6 come in tag order, and then the others in the order given.
func (b *Bundle) Encode(key []byte) ([]byte, error) {
	var out bytes.Buffer
	if err := b.Stream(&out, slices.Values(b.Calls), key); err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

// Stream writes what [Bundle.Encode] returns, without holding it in memory. It
// takes calls in place of b.Calls, and reads them twice. An invalid bundle is
// refused before anything is written.
func (b *Bundle) Stream(w io.Writer, calls iter.Seq[Call], key []byte) error {
	h := header{
		Magic: magic, Version: version, TaskID: b.TaskID, PolicyHash: b.PolicyHash,
		Created: b.Created, Outcome: b.Outcome, Mode: b.Mode, Retries: b.Retries,
	}
	if err := h.checkEnums(); err != nil {
		return err
	}
	traceSize, err := h.addCalls(calls)
	if err != nil {
		return err
	}
	sections, err := b.ordered(h.Calls > 0)
	if err != nil {
		return err
	}
	if err := h.addSections(sections, traceSize, len(key) > 0); err != nil {
		return err
	}

	mac := hmac.New(sha256.New, key)
	out := bufio.NewWriterSize(io.MultiWriter(w, mac), 32<<10)
	put := func(data []byte) { _, _ = out.Write(data) } // Flush reports an error
	if err := binary.Write(out, binary.LittleEndian, h); err != nil {
		return err
	}
	for _, s := range sections {
		if s.Tag != tagTrace {
			put(appendSectionHead(out.AvailableBuffer(), s.Tag, len(s.Value)))
			put(s.Value)
			continue
		}
		put(appendSectionHead(out.AvailableBuffer(), s.Tag, traceSize))
		for c := range calls {
			put(appendCall(out.AvailableBuffer(), c))
		}
	}
	if err = out.Flush(); err == nil && len(key) > 0 {
		_, err = w.Write(mac.Sum(nil))
	}
	return err
}

type header struct {
	Magic                 uint32
	Version, Flags        uint16
	TaskID                [16]byte
	PolicyHash            [8]byte
	Created               uint64
	Outcome               Outcome
	Mode                  Mode
	Calls                 uint16
	Cost, Latency, Tokens uint32
	Retries, Sections     uint16
	Size                  uint32
}

func (h *header) checkEnums() error {
	if h.Outcome > Errored {
		return fmt.Errorf("unknown outcome %d", h.Outcome)
	}
	if h.Mode > Autonomous {
		return fmt.Errorf("unknown governance mode %d", h.Mode)
	}
	return nil
}

// addCalls checks and counts the calls, and returns the size of their trace.
func (h *header) addCalls(calls iter.Seq[Call]) (size int, err error) {
	for c := range calls {
		if h.Calls == MaxCalls {
			return 0, fmt.Errorf("the calls are over the limit of %d; go on in another part", MaxCalls)
		}
		h.Calls++
		if err := c.check(int(h.Calls)); err != nil {
			return 0, err
		}
		h.Cost, h.Latency, h.Tokens = add(h.Cost, c.CostMicros), add(h.Latency, c.LatencyMS), add(h.Tokens, c.Tokens)
		size += callHead + len(c.Action)
	}
	return size, nil
}

func (c Call) check(number int) error {
	if c.Check > Confirmed {
		return fmt.Errorf("call %d has the unknown policy check %d", number, c.Check)
	}
	if len(c.Action) > MaxAction || !utf8.ValidString(c.Action) {
		return fmt.Errorf("the name of call %d is not UTF-8 of at most %d bytes", number, MaxAction)
	}
	return nil
}

// addSections sets the flags, the count of sections and the size.
func (h *header) addSections(sections []Section, traceSize int, signed bool) error {
	size := headerSize + traceSize
	for _, s := range sections {
		if h.Flags&s.Tag.flag() != 0 {
			return fmt.Errorf("duplicate section %d", s.Tag)
		}
		h.Flags |= s.Tag.flag()
		size += sectionHead + len(s.Value)
	}
	if signed {
		h.Flags |= flagSigned
		size += sha256.Size
	}
	if size > MaxSize || len(sections) > math.MaxUint16 {
		return fmt.Errorf("%d bytes in %d sections is over the limit of %d MiB in %d", size, len(sections), MaxSize>>20, math.MaxUint16)
	}
	h.Sections, h.Size = uint16(len(sections)), uint32(size)
	return nil
}

// ordered returns all sections in the order of writing. The trace has no value.
func (b *Bundle) ordered(withTrace bool) ([]Section, error) {
	if _, found := b.Section(tagTrace); found {
		return nil, errors.New("the trace is made from Calls, and cannot be given as a section")
	}
	sections := slices.Clone(b.Sections)
	if withTrace {
		sections = append(sections, Section{Tag: tagTrace})
	}
	rank := func(s Section) uint16 { return cmp.Or(s.Tag.flag(), math.MaxUint16) }
	slices.SortStableFunc(sections, func(a, b Section) int { return cmp.Compare(rank(a), rank(b)) })
	return sections, nil
}

func appendSectionHead(out []byte, tag Tag, size int) []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint16(out, uint16(tag)), uint32(size))
}

func appendCall(out []byte, c Call) []byte {
	out = binary.LittleEndian.AppendUint16(out, uint16(len(c.Action)))
	out = append(out, byte(c.Check), 0)
	out = append(append(out, c.ArgsHash[:]...), c.ResultHash[:]...)
	for _, n := range [...]uint32{c.LatencyMS, c.CostMicros, c.Tokens} {
		out = binary.LittleEndian.AppendUint32(out, n)
	}
	return append(out, c.Action...)
}
