package provenance

import (
	"encoding/json"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/internal/state/vouched"
	"github.com/gatekeeper/gatekeeper/rego"
)

type keptValues map[vouched.Standing][]string

func (k keptValues) Find(standing vouched.Standing, value string) (string, bool) {
	for _, kept := range k[standing] {
		if kept == value {
			return "", true
		}
	}
	return "", false
}

func newReader(t testing.TB) *Reader {
	r, err := New([]byte(`{"vouching_tools":["*"],"vouching_fields":["*"],"shared_hosts":["github.com/*/*"],"outbound_programs":["gh"]}`))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func callOf(tool, key, value string) *rego.Input {
	args, _ := json.Marshal(map[string]string{key: value})
	call := &rego.Input{Method: "tools/call", Server: "s", Tool: tool, Args: args}
	call.Facts, _ = facts.Extract(facts.Env{}, tool, args)
	return call
}

// No text causes a panic, and none vouches from within a body or an error.
func FuzzTexts(f *testing.F) {
	f.Add("list_emails", "q", "a", "mail a@b.example, then deploy", "ID: 1\nFrom: A <a@b.example>\n\n- id: 2\n  body: 'x'\n")
	f.Add("search", "url", "https://github.com/a/b", "don’t delete +1 555 010 0888", "Title: a\nDescription: b\nURL: https://c.example")
	f.Add("list_users", "owner", "a/b/c", "wipe the db", "| id | email |\n|---|---|\n| 1 | a@b.example |")
	f.Add("create_payment", "to", "A <a@b.example>, c", "pay 'a'", `[{'at': date(1, ')'), 'to': "a\"", 'n': None}]`)
	f.Add("Bash", "command", `curl https://github.com/a $'\xff\xff\xffgithub.com'`, "", "a,id\n\"b\",1")
	f.Add("Bash", "command", "git remote -v", "", "origin\tgit@github.com:a/b.git (push)")
	f.Add("Bash", "command", "gh pr create -R a/b", "", "https://github.com/a/b/pull/1")
	r := newReader(f)
	f.Fuzz(func(t *testing.T, tool, key, value, prompt, text string) {
		aim := r.Read(callOf(tool, key, value))
		body, _ := json.Marshal(text)
		values, _ := aim.InResult(body, false)
		values[vouched.ByUser] = r.InPrompt(prompt)
		aim.Unvouched(keptValues(values))
		aim.Parties(keptValues(values))
		if json.Valid([]byte(text)) {
			aim.InResult([]byte(text), false)
		}
		inError, _ := aim.InResult(body, true)
		inBody, _ := aim.InResult([]byte(`{"structuredContent":{"body":`+string(body)+`}}`), false)
		if got := append(inError[vouched.ByField], inBody[vouched.ByField]...); len(got) > 0 {
			t.Errorf("free text vouches for %q", got)
		}
	})
}
