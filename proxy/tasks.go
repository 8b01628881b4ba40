package proxy

import (
	"bytes"
	"crypto/sha256"
	"sync"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A task is a call whose result comes later, and may be fetched many times.
type task struct {
	origin *call // nil unless result rules apply

	mu       sync.Mutex
	failed   bool  // it ended by saying so, without a result
	call     *call // nil once it has ended
	sum      [sha256.Size]byte
	delivery enforce.Delivery // of the result with that sum
}

// track ties a new task to its call, and reports whether it could.
func (c *conversation) track(id string, origin *call) bool {
	t := &task{call: origin}
	if origin.screenAs != nil {
		t.origin = origin
	}
	var forgotten []*task
	c.mu.Lock()
	_, taken := c.tasks.get(id)
	free := !taken && short(id) != "" && c.closed == nil
	if free {
		forgotten = c.tasks.put(id, t, 0)
	}
	c.mu.Unlock()
	abandon(forgotten)
	return free
}

// abandon ends tasks whose results can no longer be tied to their calls.
// It records that, so the caller must not hold the conversation's lock.
func abandon(tasks []*task) {
	for _, t := range tasks {
		t.end(recorder.StatusUnknown)
	}
}

func (c *conversation) task(id string) *task {
	c.mu.Lock()
	defer c.mu.Unlock()
	t, _ := c.tasks.get(id)
	return t
}

// end finishes the task's call without a result, unless it has one.
func (t *task) end(status recorder.Status) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.call != nil {
		t.call.finish(enforce.Result{Status: status})
		t.call, t.failed = nil, status == recorder.StatusError
	}
}

// taskResult handles the response to a tasks/result, which is the call's own result or error.
func (c *conversation) taskResult(id string, m *wire.Message) (edits []wire.Edit, failure []byte) {
	body, failed := outcome(m)
	if failed && c.task(id) == nil {
		return c.taskError(id, m) // the server's way to say that there is no such task
	}
	return c.judgeTask(id, body, failed)
}

// taskError handles an error about a task that is not the task's own outcome.
func (c *conversation) taskError(id string, m *wire.Message) (edits []wire.Edit, failure []byte) {
	authors := c.authors(nil)
	if c.task(id) != nil {
		authors = c.taskAuthors(id)
	}
	if screened := screenError(authors, m); !bytes.Equal(screened, m.Raw) {
		return nil, wire.Member(bytes.TrimSpace(screened), "error")
	}
	return nil, nil
}

// taskAuthors is like [conversation.authors]. For an unknown task it returns a call that withholds all text.
func (c *conversation) taskAuthors(id string) []*call {
	if t := c.task(id); t != nil {
		if t.origin == nil {
			return nil
		}
		return []*call{t.origin}
	}
	if c.Gate(c.caller).EnforcesResults() {
		return []*call{{}}
	}
	return nil
}

// taskReport notes a task's status. It returns the report as the client may see it, or nil if that is unchanged.
func (c *conversation) taskReport(id string, report []byte, judged ...string) []byte {
	changed := screenInto("statusMessage", c.taskAuthors(id), report, judged...)
	if t := c.task(id); t != nil {
		switch wire.String(wire.Member(report, "status")) {
		case "cancelled":
			t.end(recorder.StatusCancelled)
		case "failed":
			t.end(recorder.StatusError)
		default:
			return changed
		}
		c.weighTask(id, t)
	}
	return changed
}

// weighTask counts what an ended task keeps towards the limit on remembered tasks.
func (c *conversation) weighTask(id string, t *task) {
	t.mu.Lock()
	size := len(t.delivery.Body)
	t.mu.Unlock()
	if t.origin != nil {
		size += len(t.origin.args)
	}
	c.mu.Lock()
	forgotten := c.tasks.put(id, t, size)
	c.mu.Unlock()
	abandon(forgotten)
}

// taskCreated handles a result of 2025-11-25 that announces a task, maybe with text for the model beside it.
func (c *conversation) taskCreated(origin *call, m *wire.Message) []wire.Edit {
	report := c.taskReport(wire.String(wire.Member(m.Task, "taskId")), m.Task)
	result := wire.Splice(m.Result, replacing(m.Task, report)...)
	if changed, _ := screen(origin.alone(), result, "task"); changed != nil {
		return replacing(m.Result, changed)
	}
	return replacing(m.Task, report)
}

// taskState handles a report on a task, which may have its result or error inline.
func (c *conversation) taskState(id string, report []byte, m *wire.Message) (edits []wire.Edit, failure []byte) {
	switch {
	case !wire.IsNull(m.TaskResult) && !wire.IsNull(m.TaskError):
		failure = unusableResponse("a task has both a result and an error").object()
	case !wire.IsNull(m.TaskResult):
		edits, failure = c.judgeTask(id, m.TaskResult, false)
	case !wire.IsNull(m.TaskError):
		edits, failure = c.judgeTask(id, m.TaskError, true)
	}
	if failure != nil {
		return nil, failure
	}
	if changed := c.taskReport(id, wire.Splice(report, edits...), "result", "error"); changed != nil {
		return replacing(report, changed), nil
	}
	return edits, nil
}

// screenTaskNotice returns a notification about a task as the client may see it, or nil.
func (c *conversation) screenTaskNotice(m *wire.Message) *wire.Message {
	id := wire.String(m.TaskID)
	if m.Unclear != nil || !wire.IsObject(m.Params) || c.caller != "" && c.task(id) == nil {
		return nil
	}
	edits, failure := c.taskState(id, m.Params, m)
	if failure != nil {
		return nil
	}
	return c.edited(m, edits)
}

// judgeTask has a task's first result judged, and treats each copy of it alike.
func (c *conversation) judgeTask(id string, body []byte, failed bool) (edits []wire.Edit, failure []byte) {
	t := c.task(id)
	if t == nil {
		return nil, (&fault{code: codeRefused, text: "this task was not started in this conversation, so its result cannot be judged"}).object()
	}
	sum := sha256.Sum256(body)
	t.mu.Lock()
	first := t.call != nil
	if first {
		s := c.scanner(false)
		_ = s.ScanBody(body, &s.message) // part of a message that has passed
		t.sum, t.delivery = sum, t.call.judge(body, &s.message, failed, false)
		t.call = nil
		c.scratch.Put(s)
	}
	judged, delivery, late := t.sum == sum, t.delivery, t.failed
	t.mu.Unlock()

	if late {
		return t.screenLate(body, failed), nil
	}
	if !judged {
		return nil, (&fault{code: codeRefused, text: "this task has ended: it was cancelled, or its result has changed since it was judged"}).object()
	}
	if first {
		c.weighTask(id, t)
	}
	return replacing(body, delivery.Body), nil
}

// screenLate handles the result of a task whose failure is on record already.
func (t *task) screenLate(body []byte, failed bool) []wire.Edit {
	if t.origin == nil {
		return nil
	}
	masked, refusal := t.origin.screen(body)
	switch {
	case refusal == nil:
		return replacing(body, masked)
	case failed:
		return replacing(body, refusalError(refusal))
	}
	return replacing(body, refusalResult(refusal, t.origin.decision.Record.Call.Origin.Protocol))
}

// filterTasks handles a tasks/list. It keeps other callers' tasks out: to the server, all callers are one.
func (c *conversation) filterTasks(m *wire.Message) []wire.Edit {
	if !wire.IsBatch(m.Tasks) {
		return nil
	}
	idOf := func(entry []byte) string { return wire.String(wire.Member(entry, "taskId")) }
	list := wire.Filter(m.Tasks, func(entry []byte) bool { return c.caller == "" || c.task(idOf(entry)) != nil })
	var edits []wire.Edit
	entries := jsonwalk.New(list)
	entries.Array(func() {
		entry := entries.Raw()
		edits = append(edits, replacing(entry, c.taskReport(idOf(entry), entry))...)
	})
	return replacing(m.Tasks, wire.Splice(list, edits...))
}
