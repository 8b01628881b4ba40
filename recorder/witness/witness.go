// Package witness reads and writes witness bundles: the signed summary of one
// task, in the RVWW format.
//
// Fill in a [Bundle] and call [Bundle.Encode]. Read one with [Open], or with
// [Parse] where there is no key.
//
// A bundle is a header, sections, and an optional HMAC-SHA256 of all bytes
// before it. Integers are little-endian, with no padding.
//
//	header   magic:4 version:2 flags:2 task:16 policy:8 created:8 outcome:1 mode:1
//	         calls:2 cost:4 latency:4 tokens:4 retries:2 sections:2 size:4
//	section  tag:2 length:4 value
//	call     length:2 check:1 zero:1 args:8 result:8 latency:4 cost:4 tokens:4 action
//
// Flag bit 0 says that the bundle is signed, and bit n that it has section n,
// for n from 1 to 6. The trace section holds the calls, back to back.
package witness

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"math"
	"strings"
)

// The limits of a bundle.
const (
	MaxSize   = 100 << 20 // bytes
	MaxCalls  = math.MaxUint16
	MaxAction = math.MaxUint16 // bytes
)

const (
	magic       = 0x52575657
	version     = 1
	headerSize  = 64
	sectionHead = 6
	callHead    = 32
	flagSigned  = 1
)

// A Bundle is the evidence of one task.
type Bundle struct {
	TaskID     [16]byte
	PolicyHash [8]byte
	Created    uint64 // nanoseconds since 1970
	Outcome    Outcome
	Mode       Mode
	Retries    uint16
	Calls      []Call
	Sections   []Section // all but the trace; an empty one counts as present
	Signed     bool      // set by Parse and Open; only Open checks the signature
}

// A Call is one entry of the trace.
type Call struct {
	Action                        string
	Check                         Check
	ArgsHash, ResultHash          [8]byte // the start of a SHA-256
	LatencyMS, CostMicros, Tokens uint32
}

// A Section is a tagged value. Unknown tags are kept, and mean nothing here.
type Section struct {
	Tag   Tag
	Value []byte
}

// A Tag names a section.
type Tag uint16

// The known tags. The manifest is Gatekeeper's own, and holds JSON.
const (
	TagSpec       Tag = 1
	TagPlan       Tag = 2
	tagTrace      Tag = 3
	TagDiff       Tag = 4
	TagTestLog    Tag = 5
	TagPostmortem Tag = 6
	TagManifest   Tag = 0x474B
)

// flag returns the header bit that announces the tag, if it has one.
func (t Tag) flag() uint16 {
	if t < TagSpec || t > TagPostmortem {
		return 0
	}
	return 1 << t
}

// An Outcome is how a task ended.
type Outcome uint8

// The outcomes.
const (
	Solved Outcome = iota
	Failed
	Skipped
	Errored
)

func (o Outcome) String() string { return name(uint8(o), "solved", "failed", "skipped", "error") }

// A Mode is a governance mode.
type Mode uint8

// The modes.
const (
	Restricted Mode = iota
	Approved
	Autonomous
)

func (m Mode) String() string { return name(uint8(m), "restricted", "approved", "autonomous") }

// A Check is the policy's verdict on a call.
type Check uint8

// The checks.
const (
	Allowed Check = iota
	Denied
	Confirmed
)

func (c Check) String() string { return name(uint8(c), "allowed", "denied", "confirmed") }

func name(value uint8, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprint(value)
}

// Section returns the value of the section with a tag.
func (b *Bundle) Section(tag Tag) (value []byte, present bool) {
	for _, s := range b.Sections {
		if s.Tag == tag {
			return s.Value, true
		}
	}
	return nil, false
}

// Complete reports whether the bundle has a spec, a diff and a test log.
func (b *Bundle) Complete() bool {
	_, spec := b.Section(TagSpec)
	_, diff := b.Section(TagDiff)
	_, log := b.Section(TagTestLog)
	return spec && diff && log
}

// Totals returns the header's sums over all calls, denied ones too. They saturate.
func (b *Bundle) Totals() (costMicros, latencyMS, tokens uint32) {
	for _, c := range b.Calls {
		costMicros, latencyMS, tokens = add(costMicros, c.CostMicros), add(latencyMS, c.LatencyMS), add(tokens, c.Tokens)
	}
	return costMicros, latencyMS, tokens
}

func add(sum, n uint32) uint32 { return sum + min(n, math.MaxUint32-sum) }

// A Policy is what a header's policy hash covers.
type Policy struct {
	Mode          Mode
	Allow, Deny   []string
	MaxCostMicros uint64
	MaxCalls      uint64
	// Extra is the hex SHA-256 of a whole policy that the fields above do not
	// express, or that they express ambiguously. Otherwise it is empty.
	Extra string
}

// Hash returns the policy hash.
func (p Policy) Hash() [8]byte {
	var text strings.Builder
	fmt.Fprintf(&text, "mode=%d", p.Mode)
	for _, tool := range p.Allow {
		text.WriteString("+" + tool)
	}
	for _, tool := range p.Deny {
		text.WriteString("-" + tool)
	}
	fmt.Fprintf(&text, "|cost=%d|calls=%d", p.MaxCostMicros, p.MaxCalls)
	if p.Extra != "" {
		text.WriteString("|x=" + p.Extra)
	}
	sum := sha256.Sum256([]byte(text.String()))
	return [8]byte(sum[:8])
}

func sign(payload, key []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(payload)
	return mac.Sum(nil)
}
