package witness

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"unicode/utf8"
)

// Encode returns the bundle's bytes, signed unless key is empty. Sections 1 to
// 6 come in tag order, and then the others in the order given.
func (b *Bundle) Encode(key []byte) ([]byte, error) {
	if err := b.checkEnums(); err != nil {
		return nil, err
	}
	sections, err := b.ordered()
	if err != nil {
		return nil, err
	}
	size, flags := headerSize, uint16(0)
	for _, s := range sections {
		if flags&s.Tag.flag() != 0 {
			return nil, fmt.Errorf("duplicate section %d", s.Tag)
		}
		flags |= s.Tag.flag()
		size += sectionHead + b.length(s)
	}
	if len(key) > 0 {
		flags |= flagSigned
		size += sha256.Size
	}
	if size > MaxSize || len(sections) > math.MaxUint16 {
		return nil, fmt.Errorf("%d bytes in %d sections is over the limit of %d MiB in %d", size, len(sections), MaxSize>>20, math.MaxUint16)
	}
	cost, latency, tokens := b.Totals()
	out, err := binary.Append(make([]byte, 0, size), binary.LittleEndian, header{
		magic, version, flags, b.TaskID, b.PolicyHash, b.Created, b.Outcome, b.Mode,
		uint16(len(b.Calls)), cost, latency, tokens, b.Retries, uint16(len(sections)), uint32(size),
	})
	if err != nil {
		return nil, err
	}
	for _, s := range sections {
		out = binary.LittleEndian.AppendUint16(out, uint16(s.Tag))
		out = binary.LittleEndian.AppendUint32(out, uint32(b.length(s)))
		if out = append(out, s.Value...); s.Tag == tagTrace {
			out = b.appendTrace(out)
		}
	}
	if len(key) > 0 {
		out = append(out, sign(out, key)...)
	}
	return out, nil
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

func (b *Bundle) checkEnums() error {
	if b.Outcome > Errored {
		return fmt.Errorf("unknown outcome %d", b.Outcome)
	}
	if b.Mode > Autonomous {
		return fmt.Errorf("unknown governance mode %d", b.Mode)
	}
	for i, c := range b.Calls {
		if c.Check > Confirmed {
			return fmt.Errorf("call %d has the unknown policy check %d", i+1, c.Check)
		}
		if len(c.Action) > MaxAction || !utf8.ValidString(c.Action) {
			return fmt.Errorf("the name of call %d is not UTF-8 of at most %d bytes", i+1, MaxAction)
		}
	}
	return nil
}

// ordered returns all sections in the order of writing. The trace has no value yet.
func (b *Bundle) ordered() ([]Section, error) {
	if len(b.Calls) > MaxCalls {
		return nil, fmt.Errorf("%d calls are over the limit of %d; go on in another part", len(b.Calls), MaxCalls)
	}
	if _, found := b.Section(tagTrace); found {
		return nil, errors.New("the trace is made from Calls, and cannot be given as a section")
	}
	sections := slices.Clone(b.Sections)
	if len(b.Calls) > 0 {
		sections = append(sections, Section{Tag: tagTrace})
	}
	rank := func(s Section) uint16 { return cmp.Or(s.Tag.flag(), math.MaxUint16) }
	slices.SortStableFunc(sections, func(a, b Section) int { return cmp.Compare(rank(a), rank(b)) })
	return sections, nil
}

// length returns the size of a section's value.
func (b *Bundle) length(s Section) int {
	if s.Tag != tagTrace {
		return len(s.Value)
	}
	size := callHead * len(b.Calls)
	for _, c := range b.Calls {
		size += len(c.Action)
	}
	return size
}

func (b *Bundle) appendTrace(out []byte) []byte {
	for _, c := range b.Calls {
		out = binary.LittleEndian.AppendUint16(out, uint16(len(c.Action)))
		out = append(out, byte(c.Check), 0)
		out = append(append(out, c.ArgsHash[:]...), c.ResultHash[:]...)
		for _, n := range [...]uint32{c.LatencyMS, c.CostMicros, c.Tokens} {
			out = binary.LittleEndian.AppendUint32(out, n)
		}
		out = append(out, c.Action...)
	}
	return out
}
