package main

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// rulesConfig spreads n rules of every kind over the lists. Those that let the benchmark's calls through come last.
func rulesConfig(n int) string {
	kinds := []string{"Bash(git task%d:*)", "Bash(tool%d --check *)", "Read(./private%d/**)", "Edit(src/gen%d/**)", "WebFetch(domain:h%d.example.com)", "s%d/t(key:a*)", "tool%d_*"}
	lists := [3][]string{2: {`"echo"`, `"@read-only-commands"`, `"Bash(go test:*)"`, `"Edit(//tmp/**)"`}}
	for i := len(lists[2]); i < n; i++ {
		lists[i%3] = append([]string{strconv.Quote(fmt.Sprintf(kinds[i%len(kinds)], i))}, lists[i%3]...)
	}
	list := func(i int) string { return "\n    - " + strings.Join(lists[i], "\n    - ") }
	return fmt.Sprintf("mode: approved\nbudget: unlimited\ndeny:%s\nask:%s\napproval:\n  skip:%s\n", list(0), list(1), list(2))
}

// rules compares a decision under 1,000 rules with one under ten: in a proxy, and in a hook, which reads them each time.
func (l *lab) rules(s *scorer) error {
	var subjects []subject
	var configs []string
	for _, n := range []int{10, 1000} {
		config, err := l.config(fmt.Sprint("rules", n), rulesConfig(n))
		if err != nil {
			return err
		}
		guarded := l.guarded(fmt.Sprint(n, " rules"), "--config", config)
		guarded.more = `"command":` + strconv.Quote(shellCommand) + ","
		subjects, configs = append(subjects, guarded), append(configs, config)
	}
	reports, err := l.interleave(subjects, shape{false, 200, 1})
	if err != nil {
		return err
	}
	var ratios []float64
	for n := range 10 * l.rounds {
		var took [2]time.Duration
		for turn := range took {
			i := (n + turn) % len(took)
			if took[i], err = l.timeHook(configs[i], fmt.Sprint("rules", i, "-", n/5), n); err != nil {
				return err
			}
		}
		ratios = append(ratios, took[1].Seconds()/took[0].Seconds())
	}
	for i, ratio := range []float64{metric(latency).ratio(reports[1], reports[0]), median(ratios)} {
		name := "1,000 rules against ten, in a " + []string{"proxy", "hook"}[i]
		fmt.Printf("%-44s %6.2f  %s\n", name, ratio, s.score(name, ratio, target{must: 2}))
	}
	return nil
}

func (l *lab) timeHook(config, run string, n int) (time.Duration, error) {
	cmd := exec.Command(l.gatekeeper, "hook", "claude", "--config", config)
	cmd.Stdin = strings.NewReader(fmt.Sprintf(
		`{"session_id":%q,"cwd":".","hook_event_name":"PreToolUse","tool_name":"Bash","tool_input":{"command":%q},"tool_use_id":"toolu_%d"}`, run, shellCommand, n))
	began := time.Now()
	if out, err := cmd.CombinedOutput(); err != nil || len(out) > 0 {
		return 0, fmt.Errorf("the hook did not just pass: %s (%w)", out, err)
	}
	return time.Since(began), nil
}
