// Package wire reads JSON-RPC messages as MCP uses them, without decoding
// them. A [Scanner] checks a message in one pass and notes where its parts
// lie; [Splice] changes some of those parts and leaves every other byte alone.
package wire

import (
	"bytes"
	"math"
	"strconv"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

// The error codes of JSON-RPC and MCP that the proxy gives or looks for.
const (
	CodeParse              = -32700
	CodeInvalidRequest     = -32600
	CodeMethodNotFound     = -32601
	CodeInvalidParams      = -32602
	CodeHeaderMismatch     = -32020
	CodeMissingCapability  = -32021
	CodeUnsupportedVersion = -32022
)

// An Error says why a message was refused. Its Reason holds none of the
// message's text, so it can be recorded.
type Error struct {
	Code   int
	Reason string
}

func (e *Error) Error() string { return e.Reason }

// A Message is a scanned message. Each slice is a JSON value inside Raw, or
// nil if the member is absent.
type Message struct {
	Raw    []byte
	Method string
	Called string // the text of Name, in a request

	ID, Params, Result, Error []byte

	// Members of Params, Result or Error.
	Name, URI, Arguments, Meta    []byte
	InputResponses, RequestState  []byte
	RequestID, Token, Progress    []byte
	Version, Capabilities, Client []byte
	Subscribed                    []byte
	Task, TaskID, Tasks, Status   []byte
	TaskResult, TaskError         []byte
	Tools, NextCursor, Cursor     []byte
	TTL, CacheScope               []byte
	ResultType, IsError, Code     []byte
	Content, Structured           []byte
	Contents, Messages            []byte

	// Members of Meta.
	MetaToken, MetaVersion, MetaCapabilities, MetaClient []byte
	LogLevel, Subscription, ToolUseID, Usage             []byte
	Traceparent, Tracestate                              []byte

	// Unclear is set if one of those members is there twice, or in another letter
	// case, so that the receiver might read another value than the one noted here.
	Unclear *Error

	jsonrpc, method []byte
}

// IsRequest reports whether the message asks for a response.
func (m *Message) IsRequest() bool { return m.Method != "" && m.ID != nil }

// IsResponse reports whether the message is a result or an error.
func (m *Message) IsResponse() bool { return m.Method == "" }

// A role says which members of an object are noted.
type role uint8

const (
	opaque role = iota
	envelope
	body
	meta
)

// slot returns where the member is noted, how it must be spelt, and the role of
// its value. The key is given folded.
func (m *Message) slot(in role, key []byte) (*[]byte, string, role) {
	switch in {
	case envelope:
		switch string(key) {
		case "jsonrpc":
			return &m.jsonrpc, "jsonrpc", opaque
		case "id":
			return &m.ID, "id", opaque
		case "method":
			return &m.method, "method", opaque
		case "params":
			return &m.Params, "params", body
		case "result":
			return &m.Result, "result", body
		case "error":
			return &m.Error, "error", body
		}
	case body:
		if string(key) == "_meta" {
			return &m.Meta, "_meta", meta
		}
		slot, name := m.bodySlot(key)
		return slot, name, opaque
	case meta:
		slot, name := m.metaSlot(key)
		return slot, name, opaque
	}
	return nil, "", opaque
}

func (m *Message) bodySlot(key []byte) (*[]byte, string) {
	switch string(key) {
	case "name":
		return &m.Name, "name"
	case "uri":
		return &m.URI, "uri"
	case "arguments":
		return &m.Arguments, "arguments"
	case "inputresponses":
		return &m.InputResponses, "inputResponses"
	case "requeststate":
		return &m.RequestState, "requestState"
	case "requestid":
		return &m.RequestID, "requestId"
	case "progresstoken":
		return &m.Token, "progressToken"
	case "progress":
		return &m.Progress, "progress"
	case "protocolversion":
		return &m.Version, "protocolVersion"
	case "capabilities":
		return &m.Capabilities, "capabilities"
	case "clientinfo":
		return &m.Client, "clientInfo"
	case "notifications":
		return &m.Subscribed, "notifications"
	case "task":
		return &m.Task, "task"
	case "taskid":
		return &m.TaskID, "taskId"
	case "tasks":
		return &m.Tasks, "tasks"
	case "status":
		return &m.Status, "status"
	case "result":
		return &m.TaskResult, "result"
	case "error":
		return &m.TaskError, "error"
	case "tools":
		return &m.Tools, "tools"
	case "nextcursor":
		return &m.NextCursor, "nextCursor"
	case "cursor":
		return &m.Cursor, "cursor"
	case "ttlms":
		return &m.TTL, "ttlMs"
	case "cachescope":
		return &m.CacheScope, "cacheScope"
	case "resulttype":
		return &m.ResultType, "resultType"
	case "iserror":
		return &m.IsError, "isError"
	case "code":
		return &m.Code, "code"
	case "content":
		return &m.Content, "content"
	case "structuredcontent":
		return &m.Structured, "structuredContent"
	case "contents":
		return &m.Contents, "contents"
	case "messages":
		return &m.Messages, "messages"
	}
	return nil, ""
}

// isParameter reports whether a member is one that is read in a client's message.
func isParameter(name string) bool {
	switch name {
	case "name", "uri", "arguments", "_meta", "inputResponses", "requestState",
		"requestId", "task", "taskId", "cursor", "capabilities", "clientInfo", "notifications":
		return true
	}
	return false
}

// The keys in _meta that the proxy also writes.
const (
	KeyVersion      = "io.modelcontextprotocol/protocolVersion"
	KeyCapabilities = "io.modelcontextprotocol/clientCapabilities"
	KeyClient       = "io.modelcontextprotocol/clientInfo"
	KeySubscription = "io.modelcontextprotocol/subscriptionId"
)

func (m *Message) metaSlot(key []byte) (*[]byte, string) {
	switch string(key) {
	case "progresstoken":
		return &m.MetaToken, "progressToken"
	case "io.modelcontextprotocol/protocolversion":
		return &m.MetaVersion, KeyVersion
	case "io.modelcontextprotocol/clientcapabilities":
		return &m.MetaCapabilities, KeyCapabilities
	case "io.modelcontextprotocol/clientinfo":
		return &m.MetaClient, KeyClient
	case "io.modelcontextprotocol/subscriptionid":
		return &m.Subscription, KeySubscription
	case "io.modelcontextprotocol/loglevel":
		return &m.LogLevel, "io.modelcontextprotocol/logLevel"
	case "claudecode/tooluseid":
		return &m.ToolUseID, "claudecode/toolUseId"
	case "gatekeeper/usage":
		return &m.Usage, "gatekeeper/usage"
	case "traceparent":
		return &m.Traceparent, "traceparent"
	case "tracestate":
		return &m.Tracestate, "tracestate"
	}
	return nil, ""
}

// maxID bounds what is kept of a request until it is answered.
const maxID = 1024

// classify checks that a well-formed object is one kind of JSON-RPC message.
func (m *Message) classify() *Error {
	invalid := func(reason string) *Error { return &Error{CodeInvalidRequest, reason} }
	if string(m.jsonrpc) != `"2.0"` && String(m.jsonrpc) != "2.0" {
		return invalid(`the message lacks "jsonrpc": "2.0"`)
	}
	// Serializers that write every field give the unused ones as null.
	if IsNull(m.Error) {
		m.Error = nil
	}
	if IsNull(m.Result) && (m.Error != nil || m.method != nil) {
		m.Result = nil
	}
	switch {
	case m.method != nil && (m.Result != nil || m.Error != nil):
		return invalid("the message has both a method and a result or error")
	case m.Result != nil && m.Error != nil:
		return invalid("the message has both a result and an error")
	case m.method != nil:
		if string(m.method) == `"tools/call"` { // nearly always, so it is worth not copying
			m.Method = "tools/call"
		} else if m.Method = String(m.method); m.Method == "" {
			return invalid("the method is empty or not a string")
		}
		m.Called = String(m.Name)
	case m.Result == nil && m.Error == nil:
		return invalid("the message has no method, result or error")
	case !IsNull(m.Params):
		return invalid("a response has params")
	case m.Error != nil && IsNull(m.ID):
		return nil
	case m.ID == nil:
		return invalid("a result has no id")
	}
	if m.ID != nil && !isInteger(m.ID) && Key(m.ID) == "" {
		return invalid("the id must be an integer, or a string of at most 1 KiB")
	}
	return nil
}

// Key returns a form that all spellings of one id or progress token share, and
// that keeps 1 apart from "1". It is empty if the value cannot be an id.
func Key(id []byte) string {
	switch {
	case len(id) == 0 || len(id) > maxID:
		return ""
	case id[0] == '"':
		return `"` + jsonwalk.Unquote(id)
	case id[0] != '-' && !isDigit(id[0]):
		return ""
	case isInteger(id):
		return string(id)
	}
	f, err := strconv.ParseFloat(string(id), 64)
	if err != nil || f != math.Trunc(f) {
		return ""
	}
	if f == 0 {
		return "0"
	}
	return strconv.FormatFloat(f, 'f', -1, 64)
}

// isInteger reports whether an id is an integer in its plainest spelling.
func isInteger(id []byte) bool {
	digits := bytes.TrimPrefix(id, []byte("-"))
	for _, c := range digits {
		if !isDigit(c) {
			return false
		}
	}
	return len(digits) > 0 && len(id) <= maxID && string(id) != "-0"
}

// String returns the text of a JSON string, or "" for any other value.
func String(value []byte) string { return jsonwalk.Unquote(value) }

// IsNull reports whether a value is absent or null.
func IsNull(value []byte) bool { return len(value) == 0 || value[0] == 'n' }

// IsObject reports whether a value is an object.
func IsObject(value []byte) bool { return len(value) > 0 && value[0] == '{' }

// IsEmpty reports whether a value is absent, null, or an object or array with nothing in it.
func IsEmpty(value []byte) bool {
	return IsNull(value) || (value[0] == '{' || value[0] == '[') && len(bytes.TrimSpace(value[1:])) == 1
}
