package enforce

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestALabelThatCannotBeRecordedWithholdsTextExceptInShadowMode(t *testing.T) {
	for _, shadow := range []bool{false, true} {
		w := newWorld(t)
		policy := Policy{Shadow: shadow, Packs: w.pack(`label contains {"rule": "taint", "message": "m", "label": "tainted"} if input.result.data == "TAINT"`)}
		d := w.admit(w.join(policy), call("t", `{}`), recorder.Allowed, "")
		must(t, w.store.Files().Edit(recorder.RunFile("r", "journal.jsonl"), func(old []byte) ([]byte, error) {
			return append([]byte("not a record\n"), old...), nil
		}))
		masked, refusal := w.join(policy).JudgeText(t.Context(), d, []byte(`{"data":"TAINT"}`))
		if masked != nil || (refusal == nil) != shadow {
			t.Errorf("shadow %v: masked %s, refusal %+v", shadow, masked, refusal)
		}
		if warnings := strings.Join(w.warnings, "\n"); !strings.Contains(warnings, "cannot record what result rules found") {
			t.Errorf("shadow %v: warnings: %s", shadow, warnings)
		}
	}
}
