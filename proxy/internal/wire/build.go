package wire

import (
	"fmt"
	"slices"
)

// Request returns a request, or a notification if id is nil. params may be nil.
func Request(id []byte, method string, params []byte) []byte {
	out := []byte(`{"jsonrpc":"2.0",`)
	if id != nil {
		out = fmt.Appendf(out, `"id":%s,`, id)
	}
	out = fmt.Appendf(out, `"method":%s`, Quote(method))
	if params != nil {
		out = fmt.Appendf(out, `,"params":%s`, params)
	}
	return append(out, '}')
}

// Result returns a response with a result.
func Result(id, result []byte) []byte { return response(id, `,"result":`, result) }

// Failure returns a response with an error object. id may be nil.
func Failure(id, failure []byte) []byte { return response(id, `,"error":`, failure) }

func response(id []byte, member string, value []byte) []byte {
	if id == nil {
		id = []byte("null")
	}
	return slices.Concat([]byte(`{"jsonrpc":"2.0","id":`), id, []byte(member), value, []byte("}"))
}

// ErrorObject returns the error member of a response. data may be nil.
func ErrorObject(code int, message string, data []byte) []byte {
	out := fmt.Appendf(nil, `{"code":%d,"message":%s`, code, Quote(message))
	if data != nil {
		out = fmt.Appendf(out, `,"data":%s`, data)
	}
	return append(out, '}')
}
