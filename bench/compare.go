package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

// A target is what a figure must reach, and what it aims for.
type target struct {
	must, goal float64
	atLeast    bool
}

// A scorer prints figures against their targets, and remembers those that miss.
type scorer struct{ missed []string }

func (s *scorer) score(name string, value float64, t target) string {
	reaches := func(limit float64) bool { return t.atLeast && value >= limit || !t.atLeast && value <= limit }
	switch {
	case t.goal != 0 && reaches(t.goal):
		return fmt.Sprintf("goal of %g met", t.goal)
	case !reaches(t.must):
		s.missed = append(s.missed, name)
		return fmt.Sprintf("MISSES the must of %g", t.must)
	case t.goal != 0:
		return fmt.Sprintf("must of %g met; goal is %g", t.must, t.goal)
	}
	return fmt.Sprintf("must of %g met", t.must)
}

func compare(args []string) error {
	fs := flag.NewFlagSet("bench", flag.ContinueOnError)
	rounds := fs.Int("rounds", 7, "interleaved rounds, of which the median counts")
	each := fs.Duration("t", 600*time.Millisecond, "how long each subject is measured in a round")
	only := fs.String("only", "calls,options,postgres,provenance,scale,sandbox,hook,rules,undo,history", "the `SECTIONS` to run")
	binary := fs.String("gatekeeper", "", "the `PROGRAM` to measure (default: built from this tree)")
	stdio := fs.String("proxy", "", "another proxy's `COMMAND`; the server's command is appended")
	http := fs.String("http-proxy", "", "that proxy's `COMMAND` for HTTP, with {listen} and {url}")
	postgres := fs.String("postgres", "", "the `URL` of an empty database, to measure that store too")
	srt := fs.String("srt", "", "sandbox-runtime's `PROGRAM`, to compare the sandbox's start with")
	released := fs.String("released", "", "the first release's `PROGRAM`, to compare with as a hook and on PostgreSQL")
	peerHook := fs.String("hook", "", "another hook's `COMMAND`, such as cc-safety-net's")
	stores := fs.String("stores", "", "a `DIR` in which the history section keeps its stores, of 1.3 GB, for the next time")
	if err := fs.Parse(args); err != nil {
		return err
	}
	if fs.NArg() > 0 || *rounds < 1 {
		return errors.New("give only flags, and at least one round; or one of serve, relay, plain and load")
	}
	l, err := newLab(*binary)
	if err != nil {
		return err
	}
	defer os.RemoveAll(l.dir)
	l.rounds, l.each = *rounds, *each
	var stop func()
	if l.upstream, _, stop, err = l.listen([]string{l.self, "serve", "-http", "{listen}"}); err != nil {
		return err
	}
	defer stop()

	s := &scorer{}
	sections := map[string]func() error{
		"calls": func() error {
			return l.calls(s, subject{name: "other", stdio: strings.Fields(*stdio), http: strings.Fields(*http)})
		},
		"options":    func() error { return l.options(s, *postgres) },
		"postgres":   func() error { return l.postgres(s, *postgres, *released) },
		"provenance": func() error { return l.provenance(s) },
		"scale":      func() error { return l.scale(s) },
		"history":    func() error { return l.history(s, *stores) },
		"undo":       func() error { return l.undo(s) },
		"rules":      func() error { return l.rules(s) },
		"sandbox":    func() error { return l.sandbox(s, *srt) },
		"hook":       func() error { return l.hook(s, *released, *peerHook) },
	}
	fmt.Printf("%s/%s, %d cores, %s; medians of %d interleaved rounds\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version(), l.rounds)
	for name := range strings.SplitSeq(*only, ",") {
		if sections[name] == nil {
			return fmt.Errorf("there is no section %q; they are calls, options, postgres, provenance, scale, sandbox, hook, rules, undo and history", name)
		}
		fmt.Println()
		if err := sections[name](); err != nil {
			return err
		}
	}
	if len(s.missed) > 0 {
		return fmt.Errorf("missed: %s", strings.Join(s.missed, "; "))
	}
	return nil
}

// calls compares the subjects on each shape of traffic.
func (l *lab) calls(s *scorer, other subject) error {
	const line = "%-22s %14s %8s %8s %8s %11s  %s\n"
	fmt.Printf(line, "ratio to the relay", "relay", "direct", "mcp-go", "other", "Gatekeeper", "")
	var peak, peakHTTP float64
	for _, row := range []struct {
		name string
		shape
		target
	}{
		{"stdio p50, 200 B", shape{false, 200, 1}, target{2, 1.3, false}},
		{"HTTP p50, 200 B", shape{true, 200, 1}, target{1.5, 1, false}},
		{"stdio p50, 1 MiB", shape{false, 1 << 20, 1}, target{4, 2, false}},
		{"HTTP p50, 1 MiB", shape{true, 1 << 20, 1}, target{3, 1.5, false}},
		{"stdio calls/s, 16", shape{false, 200, 16}, target{0.2, 0.5, true}},
		{"HTTP calls/s, 16", shape{true, 200, 16}, target{0.6, 0.9, true}},
	} {
		subjects := []subject{l.part("relay", "relay"), {name: "direct"}, l.part("mcp-go", "plain"), l.guarded("Gatekeeper")}
		if row.http && len(other.http) > 0 || !row.http && len(other.stdio) > 0 {
			subjects = append(subjects, other)
		}
		reports, err := l.interleave(subjects, row.shape)
		if err != nil {
			return fmt.Errorf("%s: %w", row.name, err)
		}
		m, unit := metric(latency), "µs"
		if row.atLeast {
			m, unit = throughput, "/s"
		}
		ratios := slices.Repeat([]string{"-"}, 5)
		for i := range reports {
			ratios[i] = fmt.Sprintf("%.2f", m.ratio(reports[i], reports[0]))
		}
		fmt.Printf(line, row.name, fmt.Sprintf("%.0f %s", m.median(reports[0]), unit), ratios[1], ratios[2], ratios[4], ratios[3],
			s.score(row.name, m.ratio(reports[3], reports[0]), row.target))
		if used := metric(memory).median(reports[3]); row.size == 200 && row.http {
			peakHTTP = max(peakHTTP, used)
		} else if row.size == 200 {
			peak = max(peak, used)
		}
	}
	if peak == 0 {
		fmt.Println("peak memory is measured on Linux only")
		return nil
	}
	for i, used := range []float64{peak, peakHTTP} {
		name := []string{"stdio", "HTTP"}[i] + " peak memory"
		fmt.Printf(line, name, "", "", "", "", fmt.Sprintf("%.1f MiB", used), s.score(name, used, target{must: 45, goal: 25}))
	}
	return nil
}
