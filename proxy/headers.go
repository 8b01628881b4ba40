package proxy

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// Header names, in canonical form.
const (
	headerVersion     = mcp.HeaderProtocolVersion
	headerSession     = mcp.HeaderSessionID
	headerMethod      = mcp.HeaderMethod
	headerName        = mcp.HeaderName
	headerLastEvent   = "Last-Event-Id"
	headerRun         = "Gatekeeper-Run"
	headerTraceparent = "Traceparent"
	headerTracestate  = "Tracestate"

	typeJSON   = "application/json"
	typeStream = "text/event-stream"
)

// mirrored returns the headers that must agree with the body, or nil.
func (p *peer) mirrored() http.Header {
	if p.streamable {
		return p.header
	}
	return nil
}

func mismatch(text string) *fault {
	return badRequest(wire.CodeHeaderMismatch, "header mismatch: "+text)
}

// subject returns what belongs in a request's Mcp-Name header, or "".
func subject(m *wire.Message) string {
	switch {
	case m.Method == methodResource:
		return wire.String(m.URI)
	case isCall(m.Method):
		return m.Called
	case isAboutTask(m.Method):
		return wire.String(m.TaskID)
	}
	return ""
}

// checkHeaders refuses headers that disagree with the body, in any revision,
// since whatever stands behind us might route on them. header is nil on other transports.
func checkHeaders(header http.Header, m *wire.Message) *fault {
	if header == nil {
		return nil
	}
	revision, stated := header.Get(headerVersion), wire.String(m.MetaVersion)
	required := isStateless(revision) && m.IsRequest() && (m.Method != methodInitialize || stated != "")
	if stated != "" && stated != revision && (revision != "" || isStateless(stated)) {
		return mismatch(headerVersion + " is missing, or differs from the version in _meta")
	}
	if method, given := header[headerMethod]; given && method[0] != m.Method || !given && required {
		return mismatch(headerMethod + " is missing, or differs from the method in the body")
	}
	want := subject(m)
	if value, given := header[headerName]; given && want != "" {
		if name, ok := mcp.DecodeHeaderValue(value[0]); !ok || name != want {
			return mismatch(headerName + " differs from the name in the body")
		}
	} else if required && isCall(m.Method) {
		return mismatch(headerName + " is missing")
	}
	return nil
}

// repeatedHeader refuses a request that has one of MCP's headers, or ours, twice.
func repeatedHeader(header http.Header) *fault {
	for name, values := range header {
		if len(values) > 1 && (strings.HasPrefix(name, "Mcp-") || name == headerRun || name == "Content-Type") {
			return mismatch("a header that may appear once is repeated")
		}
	}
	return nil
}

func hasParamHeaders(header http.Header) bool {
	for name := range header {
		if strings.HasPrefix(name, mcp.HeaderParamPrefix) {
			return true
		}
	}
	return false
}

// mirrorsArguments reports whether it falls to us to write or check a call's
// Mcp-Param headers, which takes the tool's definition.
func (x *exchange) mirrorsArguments() bool {
	toHTTP := x.relay.remote != nil
	return isStateless(x.revision) && x.from.streamable != toHTTP || hasParamHeaders(x.from.mirrored())
}

// mirroredArguments returns the arguments that a tool's definition marks with x-mcp-header.
func mirroredArguments(definition []byte) []mcp.ParamHeaderBinding {
	if !bytes.Contains(definition, []byte("x-mcp-header")) {
		return nil
	}
	return mcp.ExtractParamHeaderBindings(&mcp.Tool{RawInputSchema: wire.Member(definition, "inputSchema")})
}

// checkHeaders compares a call's Mcp-Param headers with its arguments. t may be nil.
func (t *tool) checkHeaders(x *exchange, m *wire.Message) *fault {
	header := x.from.mirrored()
	if t == nil || t.mirrored == nil || header == nil || !isStateless(x.revision) && !hasParamHeaders(header) {
		return nil
	}
	lookUp := func(name string) (string, bool) { return header.Get(name), len(header.Values(name)) > 0 }
	if mcp.ValidateParamHeadersWithBindings(lookUp, t.mirrored, m.Params) != nil {
		// That error quotes the argument, which must stay out of the journal.
		return mismatch("an Mcp-Param header is missing, or differs from its argument")
	}
	return nil
}

// mirrorBody sets the headers that a stateless request needs over HTTP.
func mirrorBody(header http.Header, m *wire.Message, t *tool) {
	set := func(name, value string) {
		encoded, _ := mcp.EncodeHeaderValue(value) // a string always encodes
		header.Set(name, encoded)
	}
	if m.Method != "" {
		set(headerMethod, m.Method)
	}
	if name := subject(m); name != "" {
		set(headerName, name)
	}
	if t == nil {
		return
	}
	for _, binding := range t.mirrored {
		value := m.Arguments
		for _, key := range binding.Path {
			value = wire.Member(value, key)
		}
		switch text := string(value); {
		case wire.IsNull(value):
		case value[0] == '"':
			set(binding.HeaderName(), wire.String(value))
		case text == "true" || text == "false":
			set(binding.HeaderName(), text)
		case wire.Key(value) != "":
			set(binding.HeaderName(), wire.Key(value))
		}
	}
}

// mediaType returns a Content-Type in lower case, without its parameters.
func mediaType(header http.Header) string {
	kind, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(kind))
}

// checkEncoding refuses a request body that is not said to be plain JSON in UTF-8.
func checkEncoding(header http.Header) *fault {
	refuse := func(format string, args ...any) *fault {
		return &fault{wire.CodeInvalidRequest, fmt.Sprintf(format, args...), http.StatusUnsupportedMediaType}
	}
	if mediaType(header) != typeJSON {
		return refuse("the Content-Type must be %s", typeJSON)
	}
	for parameter := range strings.SplitSeq(header.Get("Content-Type"), ";") {
		name, value, _ := strings.Cut(strings.ToLower(parameter), "=")
		if value = strings.Trim(value, ` "`); strings.TrimSpace(name) == "charset" && value != "utf-8" && value != "utf8" {
			return refuse("the charset must be UTF-8")
		}
	}
	return nil
}

// asksForStream reports whether a GET is for events, and not a browser's or a probe's.
func asksForStream(header http.Header) bool {
	return strings.Contains(strings.ToLower(header.Get("Accept")), typeStream)
}

// accepts reports whether a request's Accept header admits a media type.
func accepts(header http.Header, kind string) bool {
	values := header["Accept"]
	for _, value := range values {
		if value = strings.ToLower(value); strings.Contains(value, kind) || strings.Contains(value, "*/*") {
			return true
		}
	}
	return len(values) == 0
}
