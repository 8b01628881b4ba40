package evidence

import (
	"fmt"

	"github.com/gatekeeper/gatekeeper/internal/evidence/testlog"
)

// Tests is what a task's evidence says of its tests. A failure in either the
// exit code or the log makes Verdict "failed". It is "none" if there is neither.
type Tests struct {
	testlog.Summary
	Exit *int `json:"exit"`
}

// Tests reads the test log and the test command's exit code.
func (t *Task) Tests() Tests {
	log := t.Document("test_log")
	tests := Tests{testlog.Read(log.String()), t.Outcome().TestExit}
	switch {
	case tests.Exit == nil && log == nil:
		tests.Verdict = "none"
	case tests.Exit == nil && !log.Whole() && tests.Verdict != "failed":
		tests.Verdict = "unknown"
	case tests.Exit == nil:
	case *tests.Exit != 0:
		tests.Verdict = "failed"
	case tests.Verdict == "unknown":
		tests.Verdict = "passed"
	}
	return tests
}

// Reason returns the verdict in words.
func (s Tests) Reason() string {
	switch {
	case s.Verdict == "none":
		return "no test log was recorded"
	case s.Verdict == "empty":
		return "the test log shows that no test ran"
	case s.Verdict == "unknown":
		return "the test log is cut short, or in no format that Gatekeeper knows, and no exit code was recorded"
	case s.Line != "":
		return fmt.Sprintf("the test log shows a failure: %q", s.Line)
	case s.Verdict == "passed" && s.Passed > 0:
		return fmt.Sprintf("the test log shows %d passed and none failed", s.Passed)
	}
	return fmt.Sprintf("the test command exited with %d", *s.Exit)
}

// An Agreement says whether a task's outcome is what its tests show.
type Agreement struct {
	Result string `json:"result"` // "confirmed", "contradicted" or "unconfirmed"
	Reason string `json:"reason"`
}

// Agreement compares the outcome with the tests.
func (t *Task) Agreement() Agreement {
	outcome, tests := t.Outcome(), t.Tests()
	a := Agreement{"unconfirmed", tests.Reason()}
	violated := false
	for m := range t.Manifests() {
		violated = violated || m.ViolationCount > 0 || len(m.Rollbacks) > 0
	}
	switch outcome.Status + " " + tests.Verdict {
	case "solved passed", "failed failed":
		a.Result = "confirmed"
	case "solved failed", "solved empty":
		a.Result = "contradicted"
	case "failed passed":
		if outcome.AgentExit != nil && *outcome.AgentExit == 0 && !violated {
			a.Result = "contradicted"
		} else {
			a.Reason += "; a task also fails if its agent does, or its diff is rejected"
		}
	}
	return a
}
