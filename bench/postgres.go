package main

import (
	"fmt"
	"strconv"
)

// postgres measures one run with 16 calls in flight, which share commits, against
// the first release, which committed each record alone.
func (l *lab) postgres(s *scorer, url, released string) error {
	if url == "" || released == "" {
		fmt.Println("Shared commits are measured only with -postgres URL and -released PROGRAM.")
		return nil
	}
	config, err := l.config("postgres", "store: "+strconv.Quote(url))
	if err != nil {
		return err
	}
	before := l.guarded("released", "--config", config)
	before.stdio[0], before.http[0] = released, released
	subjects := []subject{before, l.guarded("Gatekeeper", "--config", config)}
	fmt.Printf("%-32s %9s %11s %6s\n", "one run on PostgreSQL", "released", "Gatekeeper", "ratio")
	for _, row := range []struct {
		name string
		shape
	}{
		{"PostgreSQL, HTTP calls/s, 16", shape{true, 200, 16}},
		{"PostgreSQL, stdio calls/s, 16", shape{false, 200, 16}},
	} {
		reports, err := l.interleave(subjects, row.shape)
		if err != nil {
			return fmt.Errorf("%s: %w", row.name, err)
		}
		m := metric(throughput)
		ratio, verdict := m.ratio(reports[1], reports[0]), "no target: a stream's calls are decided in turn"
		if row.http {
			verdict = s.score(row.name, ratio, target{must: 3, atLeast: true})
		}
		fmt.Printf("%-32s %9.0f %11.0f %6.2f  %s\n", row.name, m.median(reports[0]), m.median(reports[1]), ratio, verdict)
	}
	return nil
}
