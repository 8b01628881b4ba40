package recorder

import (
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// An encoder writes records as lines.
type encoder struct {
	// The time of the last record, and its text up to the fraction.
	second int64
	date   []byte
}

// appendQuick appends the JSON of the two records that nearly every call
// writes, without reflection. It gives the same bytes as json.Marshal, or false
// for any other record. The record's time must be in UTC.
func (e *encoder) appendQuick(buf []byte, r *Record) (_ []byte, ok bool) {
	c, result := r.Call, r.Result
	switch {
	case c != nil && len(c.Findings) == 0 && len(c.Rates) == 0 && c.Approval == nil:
	case result != nil && len(result.Findings) == 0 && len(result.Labels) == 0 && result.Delivered == nil:
	default:
		return buf, false
	}
	o := object(buf).raw(`{"v":`).integer(int64(r.V)).raw(`,"seq":`).number(r.Seq).raw(`,"id":`).text(r.ID).raw(`,"prev":`).text(r.Prev)
	o = e.time(o.raw(`,"time":"`), r.Time).raw(`Z","type":`).text(string(r.Type)).optional(`,"caller":`, r.Caller)
	if c != nil {
		return o.call(c).raw("}"), true
	}
	return o.result(result).raw("}"), true
}

// time appends t as RFC 3339, without the zone.
func (e *encoder) time(o object, t time.Time) object {
	if second := t.Unix(); second != e.second || e.date == nil {
		e.second, e.date = second, t.AppendFormat(e.date[:0], "2006-01-02T15:04:05")
	}
	o = append(o, e.date...)
	if t.Nanosecond() == 0 {
		return o
	}
	point := len(o)
	o = o.number(1e9 + uint64(t.Nanosecond())) // the 1 keeps the leading zeros
	for o[point] = '.'; o[len(o)-1] == '0'; {
		o = o[:len(o)-1]
	}
	return o
}

func (o object) call(c *Call) object {
	o = o.raw(`,"call":{"method":`).text(c.Method).optional(`,"server":`, c.Server).raw(`,"tool":`).text(c.Tool).optional(`,"judged_as":`, c.JudgedAs).
		raw(`,"args":`).content(&c.Args).raw(`,"verdict":`).text(string(c.Verdict)).raw(`,"policy":`).text(c.Policy).
		flag(`,"shadow":true`, c.Shadow).amount(`,"cost_micros":`, c.CostMicros).flag(`,"free":true`, c.Free).flag(`,"retry":true`, c.Retry)
	from, before := &c.Origin, len(o)
	o = o.raw(`,"origin":`)
	first := len(o)
	o = o.optional(`,"transport":`, from.Transport).optional(`,"upstream":`, from.Upstream).optional(`,"address":`, from.Address).
		optional(`,"protocol":`, from.Protocol).optional(`,"session":`, from.Session).optional(`,"request_id":`, from.RequestID).
		optional(`,"tool_use_id":`, from.ToolUseID).optional(`,"prompt":`, from.Prompt).optional(`,"traceparent":`, from.Traceparent).
		optional(`,"tracestate":`, from.Tracestate).optional(`,"link":`, from.Link).optional(`,"reported":`, from.Reported)
	if len(o) == first {
		return o[:before].raw("}")
	}
	o[first] = '{' // in place of the first member's comma
	return o.raw("}}")
}

func (o object) result(r *Result) object {
	if o = o.raw(`,"result":{"call":`).text(r.Call).raw(`,"status":`).text(string(r.Status)); r.Code != 0 {
		o = o.raw(`,"code":`).integer(int64(r.Code))
	}
	return o.raw(`,"body":`).content(&r.Body).raw(`,"latency_micros":`).integer(r.LatencyMicros).
		amount(`,"cost_micros":`, r.CostMicros).amount(`,"reserved_micros":`, r.Reserved).
		raw(`,"tokens":`).number(r.Tokens).flag(`,"estimated":true`, r.Estimated).flag(`,"reported":true`, r.Reported).raw("}")
}

func (o object) content(c *Content) object {
	return o.raw(`{"sha256":`).text(c.SHA256).raw(`,"size":`).integer(int64(c.Size)).optional(`,"text":`, c.Text).
		flag(`,"truncated":true`, c.Truncated).flag(`,"masked":true`, c.Masked).raw("}")
}

// An object is unfinished JSON text. Its methods append to it.
type object []byte

func (o object) raw(s string) object { return append(o, s...) }

func (o object) integer(n int64) object { return strconv.AppendInt(o, n, 10) }

func (o object) number(n uint64) object { return strconv.AppendUint(o, n, 10) }

func (o object) text(s string) object {
	if isPlain(s) {
		return append(append(append(o, '"'), s...), '"')
	}
	o, _ = jsontext.AppendQuote(o, s) // invalid UTF-8 is replaced, as in encode
	return o
}

// isPlain reports whether s is ASCII that needs no escape. It reads eight bytes
// at a time, as most of a record is hashes.
func isPlain(s string) bool {
	const ones = 0x0101010101010101
	var bad uint64
	for ; len(s) >= 8; s = s[8:] {
		w := uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
			uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
		bad |= w | (w - ' '*ones) | ((w ^ '"'*ones) - ones) | ((w ^ '\\'*ones) - ones)
	}
	for i := range len(s) {
		c := s[i]
		bad |= uint64(c | (c - ' ') | ((c ^ '"') - 1) | ((c ^ '\\') - 1))
	}
	return bad&(0x80*ones) == 0
}

// optional, amount and flag leave out a zero value.

func (o object) optional(key, s string) object {
	if s == "" {
		return o
	}
	return o.raw(key).text(s)
}

func (o object) amount(key string, n uint64) object {
	if n == 0 {
		return o
	}
	return o.raw(key).number(n)
}

func (o object) flag(member string, set bool) object {
	if !set {
		return o
	}
	return o.raw(member)
}
