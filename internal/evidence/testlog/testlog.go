// Package testlog reads the result of a test run from what its runner printed.
package testlog

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
)

// A Summary is what a log says. The counts are of tests where the runner gives
// them, and else of packages or suites.
type Summary struct {
	Verdict string `json:"verdict"` // "passed", "failed", "empty" (no test ran) or "unknown"
	Passed  int    `json:"passed"`
	Failed  int    `json:"failed"`
	Skipped int    `json:"skipped"`
	Line    string `json:"line,omitempty"` // the first that reports a failure
}

type patterns struct{ colour, counted, labelled, pair, reversed, goPackage, tap, unittest *regexp.Regexp }

// compiled is made on first use, to keep it out of every other command's start.
var compiled = sync.OnceValue(func() patterns {
	const words = `passed|passing|failed|failing|failures?|errors?|skipped|ignored|pending|examples?|tests?|runs?|assertions|skips|total|warnings?|deselected|xfailed|xpassed|todo|measured`
	return patterns{
		colour: regexp.MustCompile("\x1b\\[[0-9;]*[A-Za-z]"),
		// pytest, cargo, Jest, Vitest, Mocha, RSpec, Minitest and ExUnit: the whole line is counts.
		counted: regexp.MustCompile(`^(?:=+ |test result: \w+\. |Tests:? +)?(?:\d+ (?:` + words + `)[,;| ]*)+(?:\d+ filtered out.*|in [\d.]+ ?s.*|\(.*\))?[ =]*$`),
		pair:    regexp.MustCompile(`(\d+) ([a-z]+)`),
		// Maven, PHPUnit, dotnet and node:test.
		labelled:  regexp.MustCompile(`^(?:\[\w+\] )?(?:Tests(?: run)?: \d+, \w+: \d+[^-]*$|(?:Passed|Failed)! +- Failed:|(?:#|ℹ) (?:pass|fail|skipped|todo) \d+$)`),
		reversed:  regexp.MustCompile(`(?i)(tests|run|pass|passed|fail|failed|failures|errors|skipped|todo):? +(\d+)`),
		goPackage: regexp.MustCompile(`^(ok|FAIL|\?)\s+\S+\s+(?:[\d.]+s|\(cached\)|\[(?:build failed|setup failed|no test files)\])`),
		tap:       regexp.MustCompile(`^(not )?ok \d+`),
		unittest:  regexp.MustCompile(`^Ran (\d+) tests? in `),
	}
})

// A reader keeps totals apart from single results, as a log often has both.
type reader struct {
	patterns
	totals, singles, packages Summary
	ran                       int // unittest's count, until its verdict follows
	recognised                bool
	line                      string
}

// Read knows go test, pytest, unittest, cargo, Jest, Vitest, Mocha, node:test,
// TAP, RSpec, Minitest, ExUnit, Maven, PHPUnit and dotnet test.
func Read(log string) Summary {
	r := reader{patterns: compiled()}
	for line := range strings.Lines(log) {
		if len(line) > 500 { // no summary is so long
			continue
		}
		if strings.Contains(line, "\x1b") {
			line = r.colour.ReplaceAllString(line, "")
		}
		line = strings.TrimSpace(line)
		if r.read(line); r.line == "" && r.totals.Failed+r.singles.Failed+r.packages.Failed > 0 {
			r.line = line
		}
	}
	var s Summary
	for _, level := range []Summary{r.totals, r.singles, r.packages} {
		if s.Passed+s.Failed == 0 {
			s = Summary{Passed: level.Passed, Failed: level.Failed, Skipped: max(s.Skipped, level.Skipped)}
		}
	}
	switch s.Line = r.line; {
	case s.Line != "":
		s.Verdict, s.Failed = "failed", max(s.Failed, 1)
	case s.Passed > 0:
		s.Verdict = "passed"
	case r.recognised:
		s.Verdict = "empty"
	default:
		s.Verdict = "unknown"
	}
	return s
}

func (r *reader) read(line string) {
	starts := func(prefix string) bool { return strings.HasPrefix(line, prefix) }
	switch {
	case starts("--- PASS:"):
		r.singles.Passed++
	case starts("--- FAIL:"):
		r.singles.Failed++
	case starts("--- SKIP:"):
		r.singles.Skipped++
	case r.tap.MatchString(line):
		if upper := strings.ToUpper(line); strings.Contains(upper, "# SKIP") || strings.Contains(upper, "# TODO") {
			r.singles.Skipped++
		} else if starts("not") {
			r.singles.Failed++
		} else {
			r.singles.Passed++
		}
	case r.goPackage.MatchString(line):
		if starts("FAIL") {
			r.packages.Failed++
		} else if starts("ok") && !strings.HasSuffix(line, "[no tests to run]") {
			r.packages.Passed++
		}
	case line == "FAIL":
		r.packages.Failed = max(r.packages.Failed, 1)
	case r.unittest.MatchString(line):
		r.ran = number(r.unittest.FindStringSubmatch(line)[1])
	case r.ran > 0 && (line == "OK" || starts("OK (") || starts("FAILED (")):
		counts := strings.NewReplacer("expected failures", "", "=", " ").Replace(line)
		if !r.add(r.reversed.FindAllStringSubmatch("run "+strconv.Itoa(r.ran)+" "+counts, -1), 2, 1) || starts("FAILED") {
			r.totals.Failed = max(r.totals.Failed, 1)
		}
		r.ran = 0
	case r.counted.MatchString(line):
		if !r.add(r.pair.FindAllStringSubmatch(line, -1), 1, 2) {
			return
		}
	case r.labelled.MatchString(line):
		r.add(r.reversed.FindAllStringSubmatch(line, -1), 2, 1)
	case strings.Contains(line, "no tests ran in "), starts("No tests found"):
	default:
		return
	}
	r.recognised = true
}

// add counts a line of totals, and reports whether it is one.
func (r *reader) add(matches [][]string, numberAt, wordAt int) bool {
	var s Summary
	all, ofTests := 0, false
	for _, m := range matches {
		n, word := number(m[numberAt]), strings.TrimSuffix(strings.ToLower(m[wordAt]), "s")
		switch word {
		case "pas", "passed", "passing":
			s.Passed, ofTests = s.Passed+n, true
		case "fail", "failed", "failing", "failure":
			s.Failed, ofTests = s.Failed+n, true
		case "error":
			s.Failed, ofTests = s.Failed+n, ofTests || n > 0
		case "skip", "skipped", "ignored", "pending", "todo":
			s.Skipped, ofTests = s.Skipped+n, true
		case "example", "test", "run":
			all = n
		}
	}
	if !ofTests && (all == 0 || wordAt == 2) { // such as a compiler's "2 warnings"
		return false
	}
	r.totals.Passed += max(s.Passed, all-s.Failed-s.Skipped)
	r.totals.Failed += s.Failed
	r.totals.Skipped += s.Skipped
	return true
}

func number(digits string) int {
	n, _ := strconv.ParseInt(digits, 10, 32) // the largest, if it is too large
	return int(n)
}
