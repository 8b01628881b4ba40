package testlog

import "testing"

func TestRead(t *testing.T) {
	for _, c := range []struct {
		log  string
		want Summary
	}{
		{"ok  \ta\t0.01s\n?   \tb\t[no test files]\nok  \tc\t(cached)\n", Summary{"passed", 2, 0, 0, ""}},
		{"--- PASS: TestA (0s)\n--- FAIL: TestB (0s)\nFAIL\nFAIL\ta\t0.1s\n", Summary{"failed", 1, 1, 0, "--- FAIL: TestB (0s)"}},
		{"ok  \ta\t0.01s\nFAIL\tb [build failed]\n", Summary{"failed", 1, 1, 0, "FAIL\tb [build failed]"}},
		{"ok  \ta\t0.01s [no tests to run]\n", Summary{Verdict: "empty"}},
		{"\x1b[32m===== 3 passed, 1 skipped, 2 warnings in 0.12s =====\x1b[0m\r\n", Summary{"passed", 3, 0, 1, ""}},
		{"1 failed, 2 passed in 0.03s\n", Summary{"failed", 2, 1, 0, "1 failed, 2 passed in 0.03s"}},
		{"=== 1 error in 0.03s ===\n", Summary{"failed", 0, 1, 0, "=== 1 error in 0.03s ==="}},
		{"=== no tests ran in 0.01s ===\n", Summary{Verdict: "empty"}},
		{"Ran 4 tests in 0.001s\n\nOK (skipped=1, expected failures=1)\n", Summary{"passed", 3, 0, 1, ""}},
		{"Ran 4 tests in 0.001s\n\nOK\n", Summary{"passed", 4, 0, 0, ""}},
		{"Ran 4 tests in 0.001s\n\nFAILED (failures=1, errors=1)\n", Summary{"failed", 2, 2, 0, "FAILED (failures=1, errors=1)"}},
		{"Ran 0 tests in 0.000s\n\nOK\n", Summary{Verdict: "empty"}},
		{"test result: ok. 5 passed; 0 failed; 1 ignored; 0 measured; 0 filtered out; finished in 0.00s\n", Summary{"passed", 5, 0, 1, ""}},
		{"Test Suites: 1 passed, 1 total\nTests:       4 passed, 4 total\n", Summary{"passed", 4, 0, 0, ""}},
		{"      Tests  1 failed | 3 passed (4)\n", Summary{"failed", 3, 1, 0, "Tests  1 failed | 3 passed (4)"}},
		{"  7 passing (12ms)\n  2 failing\n", Summary{"failed", 7, 2, 0, "2 failing"}},
		{"ok 1 - a\nnot ok 2 - b # TODO later\n# pass 1\n# fail 0\n# todo 1\n", Summary{"passed", 1, 0, 1, ""}},
		{"ok 1 - a\nnot ok 2 - b\n", Summary{"failed", 1, 1, 0, "not ok 2 - b"}},
		{"5 examples, 0 failures, 1 pending\n", Summary{"passed", 4, 0, 1, ""}},
		{"[INFO] Tests run: 6, Failures: 0, Errors: 0, Skipped: 1\n", Summary{"passed", 5, 0, 1, ""}},
		{"Passed!  - Failed:     0, Passed:     9, Skipped:     0, Total:     9\n", Summary{"passed", 9, 0, 0, ""}},
		{"retrying after 2 failed attempts\n2 warnings\n0 errors\nerror: expected\n", Summary{Verdict: "unknown"}},
		{"", Summary{Verdict: "unknown"}},
	} {
		if got := Read(c.log); got != c.want {
			t.Errorf("%q:\n got %+v\nwant %+v", c.log, got, c.want)
		}
	}
}
