package webhook

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	maxArgs      = 16 << 10 // bytes of arguments in a JSON message
	maxSlackText = 2900     // Slack refuses a section of over 3,000 characters
)

type rule struct {
	Rule    string `json:"rule"`
	Message string `json:"message,omitempty"`
}

type request struct {
	ID        string          `json:"id"`
	URL       string          `json:"url"`
	Run       string          `json:"run"`
	Caller    string          `json:"caller,omitempty"`
	Server    string          `json:"server"`
	Tool      string          `json:"tool"`
	Rules     []rule          `json:"rules"`
	Approvers int             `json:"approvers"`
	Expires   time.Time       `json:"expires"`
	Left      recorder.Budget `json:"budget_left"`
	Args      json.RawMessage `json:"args,omitempty"`
	Omitted   int             `json:"args_omitted_bytes,omitempty"`
}

// message returns the body that announces a request. A rule's message can quote
// the arguments, so it goes only where they do.
func (o *Options) message(w *enforce.Waiting) ([]byte, error) {
	q := request{
		ID: w.ID, URL: strings.TrimSuffix(o.Console, "/") + "/#/requests/" + w.ID, Run: w.Run, Caller: w.Caller, Server: w.Server, Tool: w.Tool,
		Rules: []rule{}, Approvers: w.Approvers, Expires: w.Expires, Left: w.Left,
	}
	for _, f := range w.Findings {
		if q.Rules = append(q.Rules, rule{Rule: f.Rule}); o.Args {
			q.Rules[len(q.Rules)-1].Message = secrets.Mask(f.Message)
		}
	}
	if o.Args {
		q.Args = secrets.MaskJSON(jsonwalk.Canonical(w.Args))
	}
	if o.Slack {
		return json.Marshal(slack(w.Name(), &q))
	}
	if len(q.Args) > maxArgs {
		q.Args, q.Omitted = nil, len(q.Args)
	}
	return json.Marshal(map[string]any{"schema_version": 1, "type": "approval.requested", "timestamp": w.Asked, "data": q})
}

// slack puts the agent's text only in plain_text objects, where it can neither
// mention, link nor format. The one piece of markup is our own link.
func slack(name string, q *request) map[string]any {
	type object = map[string]any
	escape := strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace
	var blocks []object
	section := func(label, text string) {
		width := 2000
		for len(escape(plain.Clip(text, width))) > maxSlackText {
			width /= 2
		}
		blocks = append(blocks, object{"type": "section", "text": object{"type": "plain_text", "emoji": false, "text": label + escape(plain.Clip(text, width))}})
	}
	title := fmt.Sprintf("Gatekeeper: request %.8s waits for approval", q.ID)
	blocks = append(blocks, object{"type": "header", "text": object{"type": "plain_text", "text": title}})
	section("Tool: ", name)
	if q.Args != nil {
		section("Arguments: ", string(q.Args))
	}
	var rules []string
	for _, r := range q.Rules {
		rules = append(rules, strings.TrimSuffix(r.Rule+": "+r.Message, ": "))
	}
	section("Asked by: ", strings.Join(rules, "; "))
	section("Run: ", q.Run+" (budget left: "+timeline.Budget(q.Left)+")")
	link := fmt.Sprintf("<%s|Open the request> by <!date^%d^{date_short_pretty} {time}|%s>, or run `gatekeeper pending %.8s`",
		escape(q.URL), q.Expires.Unix(), q.Expires.UTC().Format(time.RFC3339), q.ID)
	blocks = append(blocks, object{"type": "section", "text": object{"type": "mrkdwn", "verbatim": true, "text": link}})
	return object{"text": title, "blocks": blocks, "unfurl_links": false, "unfurl_media": false}
}
