package witness

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// The errors of Open for a bundle that is well formed.
var (
	ErrUnsigned  = errors.New("the bundle has no signature")
	ErrSignature = errors.New("the signature does not match: the bundle was changed, or signed with another key")
)

// Open parses a bundle and checks that it is signed with key.
func Open(data, key []byte) (*Bundle, error) {
	b, err := Parse(data)
	if err != nil {
		return nil, err
	}
	if !b.Signed {
		return nil, ErrUnsigned
	}
	end := len(data) - sha256.Size
	if !hmac.Equal(data[end:], sign(data[:end], key)) {
		return nil, ErrSignature
	}
	return b, nil
}

// Parse reads a bundle without checking its signature. It refuses one whose
// header disagrees with its contents in any way. Sections alias data.
func Parse(data []byte) (*Bundle, error) {
	h, err := parseHeader(data)
	if err != nil {
		return nil, err
	}
	b := &Bundle{
		TaskID: h.TaskID, PolicyHash: h.PolicyHash, Created: h.Created,
		Outcome: h.Outcome, Mode: h.Mode, Retries: h.Retries, Signed: h.Flags&flagSigned != 0,
	}
	if b.Signed {
		if len(data) < headerSize+sha256.Size {
			return nil, errors.New("the header announces a signature, but there is no room for one")
		}
		data = data[:len(data)-sha256.Size]
	}
	flags, count, err := b.parseSections(data)
	if err != nil {
		return nil, err
	}
	if err := h.checkEnums(); err != nil {
		return nil, err
	}
	var sums header
	if _, err := sums.addCalls(slices.Values(b.Calls)); err != nil {
		return nil, err
	}
	switch {
	case flags != h.Flags&^flagSigned:
		return nil, fmt.Errorf("the header's flags are %#04x, but its sections call for %#04x", h.Flags, flags|h.Flags&flagSigned)
	case count != int(h.Sections) || len(b.Calls) != int(h.Calls):
		return nil, fmt.Errorf("the header counts %d sections and %d calls, but there are %d and %d", h.Sections, h.Calls, count, len(b.Calls))
	case sums.Cost != h.Cost || sums.Latency != h.Latency || sums.Tokens != h.Tokens:
		return nil, errors.New("the header's totals are not the sums over its calls")
	}
	return b, nil
}

func parseHeader(data []byte) (h header, err error) {
	if len(data) > MaxSize {
		return h, fmt.Errorf("the bundle is over the limit of %d MiB", MaxSize>>20)
	}
	if _, err := binary.Decode(data, binary.LittleEndian, &h); err != nil {
		return h, fmt.Errorf("the header is cut short: %d bytes of %d", len(data), headerSize)
	}
	switch size := int64(len(data)); {
	case h.Magic != magic:
		return h, fmt.Errorf("not a witness bundle: its magic is % x, not 57 56 57 52", data[:4])
	case h.Version != version:
		return h, fmt.Errorf("unknown bundle version %d; this reader knows version %d", h.Version, version)
	case h.Size < headerSize:
		return h, fmt.Errorf("the header gives a size of %d bytes, less than the header itself", h.Size)
	case int64(h.Size) > size:
		return h, fmt.Errorf("the bundle is truncated: %d bytes of %d", size, h.Size)
	case int64(h.Size) < size:
		return h, fmt.Errorf("%d trailing bytes follow the bundle's end at offset %d", size-int64(h.Size), h.Size)
	}
	return h, nil
}

func (b *Bundle) parseSections(data []byte) (flags uint16, count int, err error) {
	manifest := false
	for at := headerSize; at < len(data); count++ {
		if len(data)-at < sectionHead {
			return 0, 0, fmt.Errorf("%d stray bytes at offset %d belong to no section", len(data)-at, at)
		}
		tag, length := Tag(binary.LittleEndian.Uint16(data[at:])), binary.LittleEndian.Uint32(data[at+2:])
		switch {
		case int64(length) > int64(len(data)-at-sectionHead):
			return 0, 0, fmt.Errorf("section %d at offset %d overflows the bundle", tag, at)
		case flags&tag.flag() != 0, tag == TagManifest && manifest:
			return 0, 0, fmt.Errorf("duplicate section %d at offset %d", tag, at)
		case count > MaxCalls:
			return 0, 0, errors.New("there are more sections than a header can count")
		}
		flags, manifest = flags|tag.flag(), manifest || tag == TagManifest
		at += sectionHead
		value := data[at : at+int(length) : at+int(length)]
		at += len(value)
		if tag != tagTrace {
			b.Sections = append(b.Sections, Section{tag, value})
		} else if b.Calls, err = parseTrace(value); err != nil {
			return 0, 0, err
		}
	}
	return flags, count, nil
}

func parseTrace(trace []byte) (calls []Call, err error) {
	le := binary.LittleEndian
	for len(trace) > 0 {
		if len(calls) == MaxCalls {
			return nil, errors.New("there are more calls than a header can count")
		}
		if len(trace) < callHead || len(trace) < callHead+int(le.Uint16(trace)) {
			return nil, fmt.Errorf("call %d overflows the trace", len(calls)+1)
		}
		end := callHead + int(le.Uint16(trace))
		calls = append(calls, Call{
			Action: string(trace[callHead:end]), Check: Check(trace[2]),
			ArgsHash: [8]byte(trace[4:]), ResultHash: [8]byte(trace[12:]),
			LatencyMS: le.Uint32(trace[20:]), CostMicros: le.Uint32(trace[24:]), Tokens: le.Uint32(trace[28:]),
		})
		trace = trace[end:]
	}
	return calls, nil
}
