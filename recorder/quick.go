package recorder

import (
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// appendQuick appends the JSON of the two records that nearly every call
// writes, without reflection, which is a fifth of the Gate's time. It gives the
// same bytes as json.Marshal, or false for any other record.
func (r *Record) appendQuick(buf []byte) (_ []byte, ok bool) {
	c, result := r.Call, r.Result
	switch {
	case c != nil && len(c.Findings) == 0 && len(c.Rates) == 0 && c.Approval == nil:
	case result != nil && len(result.Findings) == 0 && len(result.Labels) == 0 && result.Delivered == nil:
	default:
		return buf, false
	}
	o := object(append(buf, '{')).integer("v", int64(r.V)).number("seq", r.Seq).text("id", r.ID).text("prev", r.Prev)
	o = append(r.Time.AppendFormat(append(o.key("time"), '"'), time.RFC3339Nano), '"')
	o = o.text("type", string(r.Type)).optional("caller", r.Caller)
	if c != nil {
		o = o.call(c)
	} else {
		o = o.result(result)
	}
	return o.end(), true
}

func (o object) call(c *Call) object {
	o = o.begin("call").text("method", c.Method).optional("server", c.Server).text("tool", c.Tool).content("args", c.Args).
		text("verdict", string(c.Verdict)).text("policy", c.Policy).flag("shadow", c.Shadow).amount("cost_micros", c.CostMicros).
		flag("free", c.Free).flag("retry", c.Retry)
	if from := &c.Origin; *from != (Origin{}) {
		o = o.begin("origin").optional("transport", from.Transport).optional("upstream", from.Upstream).optional("address", from.Address).
			optional("protocol", from.Protocol).optional("session", from.Session).optional("request_id", from.RequestID).
			optional("tool_use_id", from.ToolUseID).optional("prompt", from.Prompt).optional("traceparent", from.Traceparent).
			optional("tracestate", from.Tracestate).optional("link", from.Link).end()
	}
	return o.end()
}

func (o object) result(r *Result) object {
	if o = o.begin("result").text("call", r.Call).text("status", string(r.Status)); r.Code != 0 {
		o = o.integer("code", int64(r.Code))
	}
	return o.content("body", r.Body).integer("latency_micros", r.LatencyMicros).amount("cost_micros", r.CostMicros).
		amount("reserved_micros", r.Reserved).number("tokens", r.Tokens).flag("estimated", r.Estimated).end()
}

func (o object) content(key string, c Content) object {
	return o.begin(key).text("sha256", c.SHA256).integer("size", int64(c.Size)).optional("text", c.Text).
		flag("truncated", c.Truncated).flag("masked", c.Masked).end()
}

// An object is JSON text that ends inside an object. Its methods append a member.
type object []byte

func (o object) key(key string) object {
	if o[len(o)-1] != '{' {
		o = append(o, ',')
	}
	return append(append(append(o, '"'), key...), '"', ':')
}

func (o object) begin(key string) object { return append(o.key(key), '{') }

func (o object) end() object { return append(o, '}') }

func (o object) integer(key string, n int64) object { return strconv.AppendInt(o.key(key), n, 10) }

func (o object) number(key string, n uint64) object { return strconv.AppendUint(o.key(key), n, 10) }

func (o object) text(key, s string) object {
	if o = o.key(key); isPlain(s) {
		return append(append(append(o, '"'), s...), '"')
	}
	o, _ = jsontext.AppendQuote(o, s) // invalid UTF-8 is replaced, as in encode
	return o
}

// isPlain reports whether s is ASCII that needs no escape. It has no branch for
// each byte, as most of a record is hashes, which no processor can predict.
func isPlain(s string) bool {
	var bad byte
	for i := range len(s) {
		c := s[i]
		bad |= c | (c - ' ') | ((c ^ '"') - 1) | ((c ^ '\\') - 1)
	}
	return bad < 0x80
}

// optional, amount and flag leave out a zero value.

func (o object) optional(key, s string) object {
	if s == "" {
		return o
	}
	return o.text(key, s)
}

func (o object) amount(key string, n uint64) object {
	if n == 0 {
		return o
	}
	return o.number(key, n)
}

func (o object) flag(key string, set bool) object {
	if !set {
		return o
	}
	return append(o.key(key), "true"...)
}
