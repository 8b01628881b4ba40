package enforce

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// JudgesResults reports whether the policy that made the decision has any result
// rule. Under [Run.ChooseGate], that need not be the policy of the Gate that was joined.
func (d *Decision) JudgesResults() bool { return d.policy != nil && d.policy.judgesResults }

// JudgeText applies result rules to a JSON object that a call sends beside its
// result, such as progress. It returns the object with secrets masked, or why it
// is withheld, or neither if it goes on unchanged. What the rules find is recorded
// at once, as the agent may act on the text before the call ends, but only the first time.
//
// It does not end the call, and may follow [Run.Finish] if the call's Args are
// still intact. Judge only one text of a Decision at a time.
func (r *Run) JudgeText(ctx context.Context, d *Decision, object json.RawMessage) (masked json.RawMessage, refusal *Decision) {
	if d.Record == nil || !d.Verdict.Runs() || !d.JudgesResults() {
		return nil, nil
	}
	var found recorder.Result
	delivery := r.inspect(ctx, d, Result{Body: asResult(object), Refuse: func(why *Decision) json.RawMessage {
		refusal = why
		return nil
	}}, &found)
	if delivery.Body != nil {
		if masked = secrets.MaskJSON(object); bytes.Equal(masked, object) {
			masked = nil
		}
	}
	if err := r.noteText(d, &found); err != nil {
		r.gate.warn("cannot record what result rules found in a message of %s: %v", d.call.name(), err)
		if refusal == nil && d.policy.enforcesResults() { // a label that is lost would let later calls through
			refusal = &Decision{Verdict: recorder.Denied, Retry: true, Policy: d.Policy, Message: "Gatekeeper withheld this text, as the journal cannot be written."}
			masked = nil
		}
	}
	return masked, refusal
}

func (r *Run) noteText(d *Decision, found *recorder.Result) error {
	var news []recorder.Notice
	add := func(notice recorder.Notice) {
		if !slices.Contains(d.noted, notice) {
			news = append(news, notice)
		}
	}
	for _, f := range found.Findings {
		if f.Effect != "label" {
			add(recorder.Notice{Kind: "screened", Message: fmt.Sprintf("%s rule %s matched text beside the result of %s (call %s)", f.Effect, f.Rule, d.call.name(), d.Record.ID)})
		}
	}
	for _, label := range found.Labels {
		add(recorder.Notice{Kind: "label", Message: label})
	}
	if news == nil {
		return nil
	}
	var haltedBy string
	err := r.update(func(tx *recorder.Tx) error {
		for _, notice := range news {
			if notice.Kind != "label" || !slices.Contains(tx.State().Labels, notice.Message) {
				tx.Append(&recorder.Record{Caller: d.call.Caller, Notice: &notice})
			}
		}
		haltedBy = d.policy.haltIfDue(tx, found.Findings)
		return nil
	})
	if err != nil {
		return err
	}
	d.noted = append(d.noted, news...)
	r.halted(haltedBy)
	return nil
}

// asResult adds an object's strings to it as a block of a tool result's content,
// where rules look for text. Only blocks of its own come before that one.
func asResult(object []byte) []byte {
	texts := stringsIn(object)
	if texts == nil || object[0] != '{' {
		return object
	}
	text, _ := jsontext.AppendQuote(nil, strings.Join(texts, "\n")) // the error only reports invalid UTF-8, which is replaced
	blocks := [][]byte{slices.Concat([]byte(`{"type":"text","text":`), text, []byte("}"))}
	result := []byte("{")
	members := jsonwalk.New(object)
	members.Object(func(key string) {
		switch {
		case key != "content":
			result, _ = jsontext.AppendQuote(result, key)
			result = fmt.Appendf(result, ":%s,", members.Raw())
		case members.Kind() == '[':
			members.Array(func() { blocks = slices.Insert(blocks, len(blocks)-1, members.Raw()) })
		case members.Kind() != 'n':
			blocks = append(blocks, members.Raw())
		}
	})
	return fmt.Appendf(result, `"content":[%s]}`, bytes.Join(blocks, []byte(",")))
}

// stringsIn returns the strings of a JSON text that are not keys.
func stringsIn(text []byte) (found []string) {
	tokens := jsontext.NewDecoder(bytes.NewReader(text), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	for {
		token, err := tokens.ReadToken()
		if err != nil {
			return found
		}
		within, count := tokens.StackIndex(tokens.StackDepth())
		isKey := within == '{' && count%2 == 1
		if token.Kind() == '"' && !isKey {
			found = append(found, token.String())
		}
	}
}
