package host

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Faults returns what injects a soak's faults into a proxy, or nil outside one.
func (h *Host) Faults() func(context.Context, *enforce.Run, *recorder.Call) recorder.Status {
	if h.exec == nil {
		return nil
	}
	governor, err := h.readGovernor(h.exec.Run)
	if err != nil || governor.Faults == nil { // the same error denies every call
		return nil
	}
	return func(ctx context.Context, run *enforce.Run, call *recorder.Call) recorder.Status {
		fault, err := h.drawFault(governor.Faults, run, call.Name())
		if err != nil {
			h.Log.Error().Msgf("no fault is injected, as it cannot be recorded: %v", err)
			return ""
		}
		if fault == charter.Slow {
			pause.For(ctx, governor.Faults.Delay)
		}
		return map[charter.Fault]recorder.Status{charter.Fail: recorder.StatusToolError, charter.Die: recorder.StatusCrashed}[fault]
	}
}

// drawFault counts a call, and records its fault if it has one.
func (h *Host) drawFault(faults *charter.Faults, run *enforce.Run, tool string) (charter.Fault, error) {
	counts := map[string]int{}
	err := h.store.Files().Edit(recorder.RunFile(run.ID(), state.FaultCounts), func(old []byte) ([]byte, error) {
		if old != nil {
			if err := json.Unmarshal(old, &counts); err != nil {
				return nil, err
			}
		}
		counts[tool]++
		return json.Marshal(counts)
	})
	fault := faults.For(tool, counts[tool])
	if err != nil || fault == "" {
		return "", err
	}
	message := fmt.Sprintf("%s: call %d to %s", fault, counts[tool], tool)
	return fault, run.Record(&recorder.Record{Notice: &recorder.Notice{Kind: charter.FaultNotice, Message: message}})
}
