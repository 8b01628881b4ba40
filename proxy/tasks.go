package proxy

import (
	"crypto/sha256"
	"sync"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A task is a call whose result comes later, and may be fetched many times.
type task struct {
	mu       sync.Mutex
	call     *call // nil once it has ended
	sum      [sha256.Size]byte
	delivery enforce.Delivery // of the result with that sum
}

// track ties a new task to its call, and reports whether it could.
func (c *conversation) track(id string, origin *call) bool {
	c.mu.Lock()
	_, taken := c.tasks.get(id)
	if taken || short(id) == "" || c.closed != nil {
		c.mu.Unlock()
		return false
	}
	c.putTask(id, &task{call: origin}, 0)
	return true
}

// putTask is called with c.mu held, and unlocks it.
func (c *conversation) putTask(id string, t *task, size int) {
	forgotten := c.tasks.put(id, t, size)
	c.mu.Unlock()
	for _, old := range forgotten {
		old.end(recorder.StatusUnknown)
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
		t.call = nil
	}
}

// taskResult handles the response to a tasks/result, which is the call's own result or error.
func (c *conversation) taskResult(id string, m *wire.Message) (edits []wire.Edit, failure []byte) {
	body, failed := outcome(m)
	if failed && c.task(id) == nil {
		return nil, nil // the server's way to say that there is no such task
	}
	return c.judgeTask(id, body, failed)
}

// taskState handles a report on a task, which may have its result or error inline.
func (c *conversation) taskState(id string, m *wire.Message) (edits []wire.Edit, failure []byte) {
	switch {
	case !wire.IsNull(m.TaskResult) && !wire.IsNull(m.TaskError):
		return nil, unusableResponse("a task has both a result and an error").object()
	case !wire.IsNull(m.TaskResult):
		return c.judgeTask(id, m.TaskResult, false)
	case !wire.IsNull(m.TaskError):
		return c.judgeTask(id, m.TaskError, true)
	}
	if t := c.task(id); t != nil && wire.String(m.Status) == "cancelled" {
		t.end(recorder.StatusCancelled)
	}
	return nil, nil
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
	judged, delivery := t.sum == sum, t.delivery
	t.mu.Unlock()

	if !judged {
		return nil, (&fault{code: codeRefused, text: "this task has ended: it was cancelled, or its result has changed since it was judged"}).object()
	}
	if delivery.Body == nil {
		return nil, nil
	}
	if first {
		c.mu.Lock()
		c.putTask(id, t, len(delivery.Body))
	}
	return []wire.Edit{{Old: body, New: delivery.Body}}, nil
}

// filterTasks keeps other callers' tasks out of a tasks/list. To the server, all callers are one.
func (c *conversation) filterTasks(m *wire.Message) []wire.Edit {
	if c.caller == "" || !wire.IsBatch(m.Tasks) {
		return nil
	}
	return []wire.Edit{{Old: m.Tasks, New: wire.Filter(m.Tasks, func(entry []byte) bool {
		return c.task(wire.String(wire.Member(entry, "taskId"))) != nil
	})}}
}
