package rego

import (
	"context"
	"fmt"
	"testing"
)

func TestMemoChangesNoFinding(t *testing.T) {
	e := load(t, Source{Ref: "exfiltration"}, Source{Ref: "secrets"})
	exposed := Run{Labels: []string{"untrusted", "private"}}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if found, _ := e.Judge(cancelled, Input{Tool: "add", Run: exposed}); len(found) == 0 {
		t.Fatal("a rule that could not run did not deny")
	}
	for range 2 {
		for _, tc := range []struct {
			in   Input
			want int
		}{
			{Input{Tool: "add", Run: exposed}, 0},
			{Input{Tool: "add", Run: exposed, Annotations: []byte(`{"openWorldHint":true}`)}, 1},
			{Input{Tool: "add", Run: exposed, Args: []byte(`{"password":"hunter2x"}`)}, 1},
			{Input{Tool: "send"}, 0},
			{Input{Tool: "send", Run: exposed}, 1},
		} {
			found := judge(t, e, tc.in)
			if len(found) != tc.want {
				t.Errorf("%+v: got %v, want %d findings", tc.in, found, tc.want)
			}
			clear(found) // they are the caller's
		}
	}
	for i := range 2 * maxMemos {
		judge(t, e, Input{Tool: fmt.Sprint("tool", i)})
	}
	if n := len(e.packs[0].memo.found); n == 0 || n > maxMemos {
		t.Errorf("the memo holds %d documents", n)
	}
}
