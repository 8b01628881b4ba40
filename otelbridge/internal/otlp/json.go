package otlp

import (
	"encoding/base64"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// AppendJSON appends a message as OTLP JSON, on one line. That differs from
// protobuf's own JSON: ids are hex, and enums are numbers. Floats must be finite.
func AppendJSON(out []byte, m proto.Message) []byte { return appendMessage(out, m.ProtoReflect()) }

func appendMessage(out []byte, m protoreflect.Message) []byte {
	out = append(out, '{')
	start, all := len(out), m.Descriptor().Fields()
	for i := range all.Len() {
		f := all.Get(i)
		if !m.Has(f) {
			continue
		}
		if len(out) > start {
			out = append(out, ',')
		}
		out = append(append(append(out, '"'), f.JSONName()...), `":`...)
		if !f.IsList() {
			out = appendValue(out, f, m.Get(f))
			continue
		}
		list, separator := m.Get(f).List(), byte('[')
		for j := range list.Len() {
			out, separator = appendValue(append(out, separator), f, list.Get(j)), ','
		}
		out = append(out, ']')
	}
	return append(out, '}')
}

func appendValue(out []byte, f protoreflect.FieldDescriptor, v protoreflect.Value) []byte {
	switch f.Kind() {
	case protoreflect.MessageKind:
		return appendMessage(out, v.Message())
	case protoreflect.StringKind:
		out, _ = jsontext.AppendQuote(out, v.String()) // invalid UTF-8 is replaced
		return out
	case protoreflect.BytesKind:
		encode := base64.StdEncoding.AppendEncode
		if strings.HasSuffix(string(f.Name()), "_id") {
			encode = hex.AppendEncode
		}
		return append(encode(append(out, '"'), v.Bytes()), '"')
	case protoreflect.EnumKind:
		return strconv.AppendInt(out, int64(v.Enum()), 10)
	case protoreflect.Int64Kind, protoreflect.Sint64Kind, protoreflect.Sfixed64Kind:
		return append(strconv.AppendInt(append(out, '"'), v.Int(), 10), '"')
	case protoreflect.Uint64Kind, protoreflect.Fixed64Kind:
		return append(strconv.AppendUint(append(out, '"'), v.Uint(), 10), '"')
	}
	return append(out, v.String()...) // a bool, a float or a 32-bit integer
}
