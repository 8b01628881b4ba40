package yamlfile

import (
	"runtime"
	"strings"
	"testing"
)

func TestCostlyShapesAreRefusedBeforeTheyAreParsed(t *testing.T) {
	const n = 10_000
	for name, text := range map[string]string{
		"brackets":      "raw: " + strings.Repeat("[", n) + strings.Repeat("]", n),
		"braces":        "raw: " + strings.Repeat("{a: ", n) + strings.Repeat("}", n),
		"dashes":        "raw:\n" + strings.Repeat("- ", n) + "a",
		"explicit keys": "raw:\n " + strings.Repeat("? ", n) + "a",
		"a long key":    "raw: {" + strings.Repeat("k", 3*n) + ": [" + strings.Repeat("a,", n) + "a]}",
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := read(t, text)
		runtime.ReadMemStats(&after)
		if mib := (after.TotalAlloc - before.TotalAlloc) >> 20; err == nil || !strings.Contains(err.Error(), "f.yaml:") || mib > 32 {
			t.Errorf("%s: %d MiB, %.200v", name, mib, err)
		}
	}
}

func TestFilesWithinTheLimitsAreRead(t *testing.T) {
	for name, text := range map[string]string{
		"braces":           "raw: " + strings.Repeat("{a: ", 60) + "1" + strings.Repeat("}", 60),
		"many items":       "raw:\n" + strings.Repeat("- a: [b, {c: d}]\n  e:\n  - f\n", 2000),
		"brackets as text": "mode: '" + strings.Repeat("[", 40_000) + "'\n# " + strings.Repeat("{", 1000),
	} {
		if _, err := read(t, text); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
