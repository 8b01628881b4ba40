package otelbridge

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// A spanContext names a span. Ids are hashes of what the journal holds, so
// every process, at any time, gives a record the same ones.
type spanContext struct {
	trace   [16]byte
	span    [8]byte
	sampled bool
	remote  bool
}

// derive hashes rather than reuses a UUID, whose fixed bits would bias a ratio sampler.
func derive(role, id string) [32]byte { return sha256.Sum256([]byte("gatekeeper " + role + " " + id)) }

func spanID(role, id string) [8]byte {
	sum := derive(role, id)
	return [8]byte(sum[:8])
}

// runContext names the invoke_agent span of a run's part.
func (s sampler) runContext(task string, part int) spanContext {
	sum := derive("trace", task)
	c := spanContext{trace: [16]byte(sum[:16]), span: spanID("part "+strconv.Itoa(part), task)}
	c.sampled = s.admits(c.trace)
	return c
}

// child names a span under a parent.
func (s sampler) child(parent spanContext, role, id string) spanContext {
	c := spanContext{trace: parent.trace, span: spanID(role, id), sampled: parent.sampled}
	if !s.parentBased {
		c.sampled = s.admits(c.trace)
	}
	return c
}

// Traceparent returns the W3C trace context to pass on with a forwarded call:
// that of its CLIENT span. task is the run's, and call is the call's record.
func (b *Bridge) Traceparent(task string, call *recorder.Record) string {
	parent, valid := parseTraceparent(call.Call.Origin.Traceparent)
	if !valid {
		parent = b.settings.sampler.runContext(task, 1)
	}
	c, flags := b.settings.sampler.child(parent, "client", call.ID), "-00"
	if c.sampled {
		flags = "-01"
	}
	return "00-" + hex.EncodeToString(c.trace[:]) + "-" + hex.EncodeToString(c.span[:]) + flags
}

func parseTraceparent(text string) (c spanContext, valid bool) {
	const size = len("00-") + 32 + len("-") + 16 + len("-00")
	// A later version may add fields.
	if len(text) < size || len(text) > size && (text[:2] == "00" || text[size] != '-') {
		return c, false
	}
	text = text[:size]
	raw, err := hex.DecodeString(text[:2] + text[3:35] + text[36:52] + text[53:])
	if err != nil || raw[0] == 0xff || text[2] != '-' || text[35] != '-' || text[52] != '-' || text != strings.ToLower(text) {
		return c, false
	}
	c = spanContext{trace: [16]byte(raw[1:17]), span: [8]byte(raw[17:25]), sampled: raw[25]&1 == 1, remote: true}
	return c, c.trace != [16]byte{} && c.span != [8]byte{}
}

// A sampler decides as the SDK's samplers of the same names do.
type sampler struct {
	parentBased bool
	ratio       float64
}

func (s sampler) admits(trace [16]byte) bool {
	return binary.BigEndian.Uint64(trace[8:])>>1 < uint64(s.ratio*(1<<63))
}

// parseSampler returns a usable sampler even with an error.
func parseSampler(name, arg string) (sampler, error) {
	base, parentBased := strings.CutPrefix(name, "parentbased_")
	switch {
	case name == "":
		return sampler{true, 1}, nil
	case base == "always_on", base == "traceidratio" && arg == "":
		return sampler{parentBased, 1}, nil
	case base == "always_off":
		return sampler{parentBased, 0}, nil
	case base == "traceidratio":
		if ratio, err := strconv.ParseFloat(arg, 64); err == nil && ratio >= 0 && ratio <= 1 {
			return sampler{parentBased, ratio}, nil
		}
		return sampler{parentBased, 1}, fmt.Errorf("OTEL_TRACES_SAMPLER_ARG=%q is ignored: it must be a number from 0 to 1", arg)
	}
	return sampler{true, 1}, fmt.Errorf("OTEL_TRACES_SAMPLER=%q is ignored: use always_on, always_off or traceidratio, with or without parentbased_ before it", name)
}
