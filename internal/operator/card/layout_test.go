package card

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/gatekeeper/gatekeeper/internal/base/linediff"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // a flag on the command line still wins
		panic(err)
	}
	m.Run()
}

func show(fields []Field) string {
	var parts []string
	for _, f := range fields {
		parts = append(parts, fmt.Sprintf("%s %s=%s", f.Kind, f.Name, strings.Join(f.Lines, "|")))
	}
	return strings.Join(parts, "; ")
}

func TestOf(t *testing.T) {
	for args, want := range map[string]string{
		``:                                ``,
		`[1]`:                             `text arguments=[1]`,
		`{"a":"x\ny","command":"ls\nrm"}`: `command command=ls|rm; text a=x|y`,
		`{"cmd":["rm","a b","it's",""]}`:  `command cmd[]=rm 'a b' 'it'\''s' ''`,
		`{"a":"x\ny\n","command":"ls\n"}`: `command command=ls|; text a=x|y|`,
		`{"a":"C:\temp","b":"C:\\temp"}`:  `value a="C:\temp"; value b=C:\temp`,
		`{"cmd":["rm",null]}`:             `value cmd=["rm",null]`,
		`{"a":"true","b":true,"c":" x","d":"","n":12345678901234567890}`:   `value a="true"; value b=true; value c=" x"; value d=""; value n=12345678901234567890`,
		`{"a.b":1,"a":{"b":2},"":{}}`:                                      `value ""={}; value a.b=2; value "a.b"=1`,
		`{"old_string":"a\nb\n","new_string":"a\nc\n","replace_all":true}`: `value replace_all=true; diff old_string → new_string= a|-b|+c`,
		`{"edits":[{"oldText":"a","newText":"a\n"}]}`:                      `diff edits[0].oldText → newText= a|+`,
		`{"old_string":1,"new_string":"a"}`:                                `value new_string=a; value old_string=1`,
		`{"a":{"a":{"a":{"a":{"a":{"a":{"a":1}}}}}}}`:                      `value a.a.a.a.a.a={"a":1}`,
	} {
		if got := show(Of([]byte(args))); got != want {
			t.Errorf("%s:\n got %s\nwant %s", args, got, want)
		}
	}
}

func TestADiffHoldsBothTexts(t *testing.T) {
	check := func(fail func(string, ...any), before, after string) {
		sides := map[byte][]string{}
		for _, line := range linediff.Lines(before, after) {
			for _, side := range []byte("-+") {
				if line[0] == side || line[0] == ' ' {
					sides[side] = append(sides[side], line[1:])
				}
			}
		}
		if a, b := strings.Join(sides['-'], "\n"), strings.Join(sides['+'], "\n"); (a != before || b != after) && (a+"\n" != before || b+"\n" != after) {
			fail("%.50q to %.50q is shown as %.50q to %.50q", before, after, a, b)
		}
	}
	text := rapid.StringOf(rapid.RuneFrom([]rune("ab+\n\n")))
	rapid.Check(t, func(t *rapid.T) { check(t.Fatalf, text.Draw(t, "before"), text.Draw(t, "after")) })
	check(t.Fatalf, strings.Repeat("a\nb\n", 50000), strings.Repeat("b\nc\n", 50000))
}

func TestCutSaysWhatItLeavesOut(t *testing.T) {
	line := rapid.Custom(func(t *rapid.T) string { return strings.Repeat("é", rapid.IntRange(0, 300).Draw(t, "n")) })
	rapid.Check(t, func(t *rapid.T) {
		var all []Field
		for _, lines := range rapid.SliceOf(rapid.SliceOf(line)).Draw(t, "fields") {
			all = append(all, Field{Name: "f", Kind: Text, Lines: lines})
		}
		kept, dropped := Cut(all, rapid.IntRange(0, 20).Draw(t, "lines"), rapid.IntRange(0, 2000).Draw(t, "bytes"))
		if len(kept)+dropped != len(all) {
			t.Fatalf("%d kept and %d dropped of %d", len(kept), dropped, len(all))
		}
		for i, f := range kept {
			shown, whole := strings.Join(append(f.Lines, ""), "\n"), strings.Join(append(all[i].Lines, ""), "\n")
			if len(shown)+f.Omitted != len(whole) || !strings.HasPrefix(whole, strings.TrimSuffix(shown, "\n")) {
				t.Fatalf("%q and %d bytes are not %q", shown, f.Omitted, whole)
			}
		}
	})
}

func TestSummary(t *testing.T) {
	for args, want := range map[string]string{
		`{"path":"p","command":"ls\nrm"}`: "ls …", `{"content":"c","path":"p"}`: "p", `{"n":1}`: "n: 1", `{}`: "",
	} {
		if got := Summary(Of([]byte(args))); got != want {
			t.Errorf("%s: got %q, want %q", args, got, want)
		}
	}
}
