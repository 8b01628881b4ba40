package proxy

import (
	"net/http"
	"strconv"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// The methods that the proxy looks into. All others pass unread.
const (
	methodTool          = enforce.MethodTool
	methodResource      = "resources/read"
	methodPrompt        = "prompts/get"
	methodList          = "tools/list"
	methodInitialize    = "initialize"
	methodDiscover      = "server/discover"
	methodListen        = "subscriptions/listen"
	methodElicit        = "elicitation/create"
	methodTaskGet       = "tasks/get"
	methodTaskResult    = "tasks/result"
	methodTaskCancel    = "tasks/cancel"
	methodTaskUpdate    = "tasks/update"
	methodTaskList      = "tasks/list"
	noteInitialized     = "notifications/initialized"
	noteCancelled       = "notifications/cancelled"
	noteProgress        = "notifications/progress"
	noteLog             = "notifications/message"
	noteToolsChanged    = "notifications/tools/list_changed"
	noteResourceUpdated = "notifications/resources/updated"
	noteAcknowledged    = "notifications/subscriptions/acknowledged"
	noteTask            = "notifications/tasks"
	noteTaskStatus      = "notifications/tasks/status"
	revisionBatches     = "2025-03-26"
	revisionStateless   = "2026-07-28"
)

// isCall reports whether the Gate judges requests of this method.
func isCall(method string) bool {
	return method == methodTool || method == methodResource || method == methodPrompt
}

// isAboutTask reports whether requests of this method name a task.
func isAboutTask(method string) bool {
	return method == methodTaskGet || method == methodTaskResult || method == methodTaskCancel || method == methodTaskUpdate
}

// isRead reports whether the proxy acts on the parameters or the result of this method.
func isRead(method string) bool {
	switch method {
	case methodList, methodInitialize, methodListen, methodTaskList, noteCancelled:
		return true
	}
	return isCall(method) || isAboutTask(method)
}

// isStateless reports whether a revision has no handshake and no session.
// Revisions are dates, so they sort as text.
func isStateless(revision string) bool { return revision >= revisionStateless }

// Our own error codes, outside the range that JSON-RPC reserves.
const (
	codeRefused     = -31000 // by the policy
	codeUnavailable = -31001 // the server is gone, or its answer cannot be used
	codeBusy        = -31002 // a limit on what is in flight
)

// A fault is a JSON-RPC error of our own.
type fault struct {
	code   int
	text   string
	status int // for HTTP, if not the usual one
}

func (f *fault) Error() string { return f.text }

func (f *fault) object() []byte { return wire.ErrorObject(f.code, "Gatekeeper: "+f.text, nil) }

func unavailable(text string) *fault { return &fault{code: codeUnavailable, text: text} }

func badRequest(code int, text string) *fault {
	return &fault{code: code, text: text, status: http.StatusBadRequest}
}

// statusOf returns the HTTP status that a revision gives an error, or 0 for the usual one.
func statusOf(revision string, code int) int {
	switch {
	case code == wire.CodeUnsupportedVersion:
		return http.StatusBadRequest
	case !isStateless(revision):
		return 0
	case code == wire.CodeMethodNotFound:
		return http.StatusNotFound
	case code == wire.CodeInvalidParams, code == wire.CodeHeaderMismatch, code == wire.CodeMissingCapability:
		return http.StatusBadRequest
	}
	return 0
}

// integer returns a JSON integer, or 0 for any other value.
func integer(value []byte) int {
	if value == nil {
		return 0
	}
	n, _ := strconv.Atoi(string(value))
	return n
}
