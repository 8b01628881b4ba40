package search

import (
	"testing"
	"time"
)

func TestParseTime(t *testing.T) {
	zone := time.FixedZone("", 2*3600)
	now := time.Date(2026, 2, 14, 12, 0, 0, 0, zone)
	for text, want := range map[string][2]string{
		"2h":                   {"2026-02-14T08:00:00Z", "2026-02-14T08:00:00Z"},
		" 7d ":                 {"2026-02-07T10:00:00Z", "2026-02-07T10:00:00Z"},
		"2026-02-01":           {"2026-01-31T22:00:00Z", "2026-02-01T22:00:00Z"},
		"2026-02-01 10:30":     {"2026-02-01T08:30:00Z", "2026-02-01T08:30:00Z"},
		"2026-02-01t10:30:00z": {"2026-02-01T10:30:00Z", "2026-02-01T10:30:00Z"},
	} {
		start, end, err := ParseTime(text, now)
		if got := [2]string{start.UTC().Format(time.RFC3339), end.UTC().Format(time.RFC3339)}; err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	if _, _, err := ParseTime("yesterday", now); err == nil {
		t.Error("a word passed for a time")
	}
}
