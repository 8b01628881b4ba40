package main

import (
	"fmt"
	"os/exec"
	"strings"
	"time"
)

// hook compares a hook's process with the bare start of the program, in a new run and in a long one.
func (l *lab) hook(s *scorer) error {
	if _, err := l.measure(l.guarded("Gatekeeper", "--run", "long"), shape{false, 200, 16}, 100_000, time.Hour); err != nil {
		return err
	}
	timed := func(stdin string, args ...string) (float64, error) {
		cmd := exec.Command(l.gatekeeper, args...)
		cmd.Stdin = strings.NewReader(stdin)
		began := time.Now()
		if out, err := cmd.CombinedOutput(); err != nil || stdin != "" && len(out) > 0 {
			return 0, fmt.Errorf("gatekeeper %s did not just pass: %s (%w)", args[0], out, err)
		}
		return time.Since(began).Seconds() * 1e3, nil
	}
	// Each call ends, as it would in a session, so that calls in flight do not pile up.
	call := func(run string, n int) (pre float64, err error) {
		event := func(name, more string) string {
			return fmt.Sprintf(`{"session_id":%q,"cwd":".","hook_event_name":%q,"tool_name":"Bash","tool_input":{"command":%q},"tool_use_id":"toolu_%d"%s}`,
				run, name, shellCommand, n, more)
		}
		if pre, err = timed(event("PreToolUse", ""), "hook", "claude"); err == nil {
			_, err = timed(event("PostToolUse", `,"tool_response":{"stdout":"ok"}`), "hook", "claude")
		}
		return pre, err
	}
	var times, ratios [3][]float64 // version, new run, long run; each against the one before
	for n := range 20 * l.rounds {
		var took [3]float64
		for turn := range took {
			var err error
			if i := (n + turn) % len(took); i == 0 {
				took[i], err = timed("", "version")
			} else {
				took[i], err = call([]string{1: fmt.Sprint("new", n/5), 2: "long"}[i], n)
			}
			if err != nil {
				return err
			}
		}
		for i := range took {
			times[i], ratios[i] = append(times[i], took[i]), append(ratios[i], took[i]/took[max(i-1, 0)])
		}
	}
	fmt.Printf("%-44s %6.1f ms\n", "gatekeeper version", median(times[0]))
	for i, row := range []struct {
		name string
		must float64
	}{{"hook on a shell call, against version", 1.5}, {"hook after 100,000 calls, against a new run", 1.3}} {
		ratio := median(ratios[i+1])
		fmt.Printf("%-44s %6.2f  %s (%.1f ms)\n", row.name, ratio, s.score(row.name, ratio, target{must: row.must}), median(times[i+1]))
	}
	return nil
}
