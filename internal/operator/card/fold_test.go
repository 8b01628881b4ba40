package card

import (
	"fmt"
	"strings"
	"testing"
)

func TestFoldKeepsEachChange(t *testing.T) {
	same := strings.Repeat(`s\n`, 300)
	edit := func(before, after string) string {
		return fmt.Sprintf(`{"old_str":"%s","new_str":"%s"}`, before, after)
	}
	for args, want := range map[string]string{
		edit(same+"a", same+"b"):                 "⋯ 297 unchanged lines| s| s| s|-a|+b",
		edit(`a\n`+same, `b\n`+same):             "-a|+b| s| s| s|⋯ 297 unchanged lines",
		edit(`a\n`+same+"a", `b\n`+same+"b"):     "-a|+b| s| s| s|⋯ 294 unchanged lines| s| s| s|-a|+b",
		edit(`s\ns\ns\ns\na`, `s\ns\ns\ns\nb`):   " s| s| s| s|-a|+b",
		edit("", ""):                             "",
		`{"patch":" a\n b\n c\n d\n e\n f\n g"}`: " a| b| c| d| e| f| g",
	} {
		if got := strings.Join(Fold(Of([]byte(args)))[0].Lines, "|"); got != want {
			t.Errorf("%.40s:\n got %s\nwant %s", args, got, want)
		}
	}
}

func TestTheSummaryOfALongPathNamesItsFile(t *testing.T) {
	got := Summary(Of([]byte(`{"content":"c","path":"/` + strings.Repeat("é/", 200) + `name.go"}`)))
	if !strings.HasPrefix(got, "…") || !strings.HasSuffix(got, "é/name.go") {
		t.Error(got)
	}
}
