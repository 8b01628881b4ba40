package main

import "fmt"

// provenance compares that pack with exfiltration on a small call, and checks that its cost grows no faster than a result.
func (l *lab) provenance(s *scorer) error {
	pack := func(name string) subject { return l.guarded(name, "--pack", "baseline", "--pack", name) }
	small, err := l.interleave([]subject{pack("exfiltration"), pack("provenance")}, shape{false, 200, 1})
	if err != nil {
		return err
	}
	row := func(name string, reports, against []report, must float64) {
		ratio := metric(latency).ratio(reports, against)
		fmt.Printf("%-44s %6.2f  %s (%.0f µs)\n", name, ratio, s.score(name, ratio, target{must: must}), metric(latency).median(reports))
	}
	row("provenance against exfiltration, 200 B", small[1], small[0], 1.5)
	// Both are too large to be passed over as an echo, so all of each is read.
	var sized [2][]report
	for range l.rounds {
		for i, size := range []int{100 << 10, 1000 << 10} {
			rep, err := l.measure(pack("provenance"), shape{false, size, 1}, 2000, l.each)
			if err != nil {
				return err
			}
			sized[i] = append(sized[i], rep)
		}
	}
	row("provenance, 1000 KiB against 100 KiB", sized[1], sized[0], 10)
	return nil
}
