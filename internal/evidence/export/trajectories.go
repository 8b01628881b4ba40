package export

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

type trajectory struct {
	SchemaVersion   int            `json:"schema_version"`
	TaskID          string         `json:"task_id"`
	Run             string         `json:"run"`
	Model           string         `json:"model"`
	Turns           *int           `json:"turns"` // always null: a proxy does not see the model's turns
	FinalAnswer     *string        `json:"final_answer"`
	TotalTokens     uint64         `json:"total_tokens"`
	TokensEstimated bool           `json:"tokens_estimated"`
	Split           *string        `json:"split"`
	Attempt         *string        `json:"attempt"`
	Outcome         string         `json:"outcome"`
	Shadow          bool           `json:"shadow"`
	Proof           evidence.Proof `json:"verified_by"`
	IntegrityEvents *int           `json:"integrity_events"`
	Gaps            []string       `json:"harness_gaps"`
	Steps           []step         `json:"steps"`
}

// A step is a map, as the names of its members are an option.
type step map[string]any

func trajectoryOf(t *evidence.Task, auditorNames bool) (*trajectory, error) {
	d, err := t.Detail()
	if err != nil {
		return nil, err
	}
	meta := t.Meta()
	j := &trajectory{
		SchemaVersion: 1, TaskID: t.Name(), Run: t.Run(), Model: cmp.Or(meta["model"], "unknown"), FinalAnswer: orNull(meta["final_answer"]),
		TokensEstimated: t.TokensEstimated(), Split: orNull(meta["split"]), Attempt: orNull(meta["attempt"]),
		Outcome: t.Outcome().Status, Shadow: t.Shadow(), Proof: t.Proof, IntegrityEvents: t.IntegrityEvents(), Steps: []step{},
	}
	_, _, j.TotalTokens = t.Totals()
	promptKey, argsKey, resultKey := "head", "args", "head"
	if auditorNames {
		promptKey, argsKey, resultKey = "content", "input", "output"
	}
	prompts := d.Prompts
	for i := 0; i <= len(d.Calls); i++ {
		for ; len(prompts) > 0 && prompts[0].After <= i; prompts = prompts[1:] {
			j.add(step{"type": "prompt"}, prompts[0].Content, "content_sha256", promptKey, content.PromptHead)
		}
		if i == len(d.Calls) {
			break
		}
		c := &d.Calls[i]
		call := j.add(step{"type": "tool_call", "name": c.Name, "verdict": c.Verdict}, c.Args, "args_sha256", argsKey, content.ArgsHead)
		if text, _ := call[argsKey].(string); call["truncated"] == false && json.Valid([]byte(text)) {
			call[argsKey] = json.RawMessage(text)
		}
		if c.Result != nil {
			j.add(step{"type": "tool_result", "name": c.Name, "status": c.Status}, *c.Result, "output_sha256", resultKey, content.ResultHead)
		} else if c.Verdict.Runs() {
			j.gap(true, "tool_result")
		}
	}
	j.gap(len(d.Prompts) == 0, "prompt")
	j.gap(true, "turns")
	j.gap(j.FinalAnswer == nil, "final_answer")
	j.gap(j.Split == nil, "split")
	j.gap(j.Attempt == nil, "attempt")
	return j, nil
}

// add appends a step with the hash, the size and the head of some content.
func (j *trajectory) add(s step, c recorder.Content, hashKey, textKey string, limit int) step {
	if len(c.SHA256) == 64 {
		s[hashKey], s["bytes"] = c.SHA256, c.Size
	} else { // a bundle has only its start
		s[hashKey+"_prefix"] = c.SHA256
	}
	if held := c.Text != "" || evidence.Holds(&c); held {
		s[textKey], s["truncated"] = content.Cut(c.Text, limit), c.Truncated || len(c.Text) > limit
	} else {
		s[textKey] = nil
		j.gap(true, s["type"].(string))
	}
	j.Steps = append(j.Steps, s)
	return s
}

func (j *trajectory) gap(missing bool, what string) {
	if missing && !slices.Contains(j.Gaps, what) {
		j.Gaps = append(j.Gaps, what)
	}
}
