package rules

import (
	"errors"
	"os"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// The fixture is a state folder with one answer, and the public key that signed it.
func TestVersion1Opens(t *testing.T) {
	home := t.TempDir()
	if err := os.CopyFS(home, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	answers := Parse(Text(store, "/project", "ci"))
	if len(answers) != 1 || answers[0].Rule != "Bash(npm test:*)" || answers[0].Uses != 1 || !answers[0].Genuine(store) {
		t.Fatalf("got %+v", answers)
	}
	for _, forge := range []func(*Answer){
		func(a *Answer) { a.Rule = "Bash(npm:*)" },
		func(a *Answer) { a.Project = "/other" },
		func(a *Answer) { a.Caller = "" },
		func(a *Answer) { a.Server = "s" },
		func(a *Answer) { a.Answers = []string{"careful:publish"} },
		func(a *Answer) { a.Key = "" },
	} {
		a := answers[0]
		if forge(&a); a.Genuine(store) {
			t.Errorf("%+v verifies", a)
		}
	}
}

func TestALaterVersionAnswersNothingAndIsKept(t *testing.T) {
	store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	const later = `{"v":2,"id":"later","rule":"Bash","project":"/project"}` + "\n"
	if err := errors.Join(store.Files().Put(fileOf("/project", ""), []byte(later)), Add(store, Answer{Rule: "Bash(make)", Project: "/project"})); err != nil {
		t.Fatal(err)
	}
	answers := Parse(Text(store, "/project", ""))
	if len(answers) != 1 || answers[0].Rule != "Bash(make)" {
		t.Fatalf("got %+v", answers)
	}
	if err := Forget(store, answers[0]); err != nil || string(Text(store, "/project", "")) != later {
		t.Errorf("left %q, %v", Text(store, "/project", ""), err)
	}
}
