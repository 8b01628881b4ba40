package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/rego"
)

const shellCommand = `cd src && git status --short | head -5 && go test ./... > /tmp/test.log`

// options reports what each costly setting adds to a small call on stdio.
func (l *lab) options(scores *scorer, postgres string) error {
	var exported atomic.Int64
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body) // what arrived is what counts
		exported.Add(n)
		w.Header().Set("Content-Type", "application/x-protobuf")
	}))
	defer collector.Close()
	settings := [][2]string{
		{"every built-in pack", "packs: [" + strings.Join(rego.BuiltIn(), ", ") + "]"},
		{"export on", "otel: {endpoint: " + strconv.Quote(collector.URL) + "}"},
		{"a sync for each call", "record: {sync: always}"},
	}
	if postgres == "" {
		fmt.Println("PostgreSQL is measured only with -postgres URL.")
	} else {
		settings = append(settings, [2]string{"PostgreSQL", "store: " + strconv.Quote(postgres)})
	}
	shell := l.guarded("a shell call")
	shell.more = `"command":` + strconv.Quote(shellCommand) + ","
	subjects := []subject{l.part("relay", "relay"), l.guarded("as users run it"), shell}
	for i, setting := range settings {
		config, err := l.config(fmt.Sprint("option", i), setting[1])
		if err != nil {
			return err
		}
		subjects = append(subjects, l.guarded(setting[0], "--config", config))
	}
	alone, err := l.interleave(subjects, shape{false, 200, 1})
	if err != nil {
		return err
	}
	busy, err := l.interleave(subjects, shape{false, 200, 16})
	if err != nil {
		return err
	}
	if exported.Load() == 0 {
		return fmt.Errorf("no span reached %s, so export was not on", collector.URL)
	}
	fmt.Printf("%-22s %9s %8s %16s %10s\n", "stdio, 200 B", "p50", "ratio", "calls/s at 16", "memory")
	for i, s := range subjects {
		fmt.Printf("%-22s %6.0f µs %8.2f %16.0f %6.1f MiB\n", s.name, metric(latency).median(alone[i]),
			metric(latency).ratio(alone[i], alone[0]), metric(throughput).median(busy[i]), metric(memory).median(busy[i]))
	}
	const name = "a shell call, against the relay"
	ratio := metric(latency).ratio(alone[2], alone[0])
	fmt.Printf("%-44s %6.2f  %s\n", name, ratio, scores.score(name, ratio, target{must: 4, goal: 2.5}))
	return nil
}

// scale checks that cost grows no faster than size, and that memory does not grow with a run.
func (l *lab) scale(s *scorer) error {
	gatekeeper := l.guarded("Gatekeeper")
	sizes := []int{10 << 10, 100 << 10, 1000 << 10, 10000 << 10}
	reports := make([][]report, len(sizes))
	for range l.rounds {
		for i, size := range sizes {
			rep, err := l.measure(gatekeeper, shape{false, size, 1}, 2000, l.each)
			if err != nil {
				return err
			}
			reports[i] = append(reports[i], rep)
		}
	}
	for i := 1; i < len(sizes); i++ {
		name := fmt.Sprintf("%d KiB against %d KiB", sizes[i]>>10, sizes[i-1]>>10)
		ratio := metric(latency).ratio(reports[i], reports[i-1])
		fmt.Printf("%-44s %6.2f  %s\n", name, ratio, s.score(name, ratio, target{must: 12}))
	}
	var peaks []float64
	for _, calls := range []int{100_000, 1_000_000} {
		rep, err := l.measure(gatekeeper, shape{false, 200, 16}, calls, time.Hour)
		if err != nil {
			return err
		}
		peaks = append(peaks, memory(rep))
	}
	if peaks[0] > 0 {
		const name = "memory, a million calls against 100,000"
		fmt.Printf("%-44s %6.2f  %s (%.1f and %.1f MiB)\n", name, peaks[1]/peaks[0], s.score(name, peaks[1]/peaks[0], target{must: 1.1}), peaks[1], peaks[0])
		const peak = "peak memory over a million calls, in MiB"
		fmt.Printf("%-44s %6.1f  %s\n", peak, peaks[1], s.score(peak, peaks[1], target{must: 45, goal: 25}))
	}
	return nil
}
