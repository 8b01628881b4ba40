package cli

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/internal/task/soak"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	// faultCounts holds how often a run has called each tool. A proxy's own count
	// would start again with its server, which would then die at the same call for ever.
	faultCounts = "fault-counts.json"
	faultNotice = "fault"
)

// faults returns what injects a soak's faults into a proxy, or nil outside one.
func (s *session) faults() func(context.Context, *enforce.Run, *recorder.Call) recorder.Status {
	if s.exec == nil {
		return nil
	}
	governor, err := s.governing(s.exec.Run)
	if err != nil || governor.Faults == nil { // the same error denies every call
		return nil
	}
	return func(ctx context.Context, run *enforce.Run, call *recorder.Call) recorder.Status {
		fault, err := s.drawFault(governor.Faults, run, call.Name())
		if err != nil {
			s.log.Error().Msgf("no fault is injected, as it cannot be recorded: %v", err)
			return ""
		}
		if fault == soak.Slow {
			pause.For(ctx, governor.Faults.Delay)
		}
		return map[soak.Fault]recorder.Status{soak.Fail: recorder.StatusToolError, soak.Die: recorder.StatusCrashed}[fault]
	}
}

// drawFault counts a call, and records its fault if it has one.
func (s *session) drawFault(faults *soak.Faults, run *enforce.Run, tool string) (soak.Fault, error) {
	counts := map[string]int{}
	err := s.store.Files().Edit(recorder.RunFile(run.ID(), faultCounts), func(old []byte) ([]byte, error) {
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
	return fault, run.Record(&recorder.Record{Notice: &recorder.Notice{Kind: faultNotice, Message: message}})
}
