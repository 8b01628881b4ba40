package workspace

import (
	"context"
	"encoding/json"
	"path/filepath"
	"slices"
)

const promptsFolder = "prompts"

// A prompt is what the user asked for. Calls that follow none belong to one for their run, without a text.
type prompt struct {
	Version int    `json:"version,omitzero"`
	ID      string `json:"id"`
	Text    string `json:"text,omitzero"`
}

func (p *Project) promptFile(run, session string) string {
	return filepath.Join(p.dir, promptsFolder, digest(run+"\n"+session))
}

// Prompt notes that the user has spoken in a session of a run. The calls of which its client has said no more are over.
func (p *Project) Prompt(ctx context.Context, run, session, text string) error {
	if p.unfit != nil {
		return nil // each call says so
	}
	latest := prompt{callVersion, newID(), text}
	for _, session := range slices.Compact([]string{session, run}) { // the latter is for proxies, which have sessions of their own
		if err := p.writeRecord(p.promptFile(run, session), latest); err != nil {
			return err
		}
	}
	_, err := p.end(ctx, false, func(c *Call) bool { return c.Run == run && c.Session == session })
	return err
}

func (p *Project) promptOf(run, session string) prompt {
	for _, session := range []string{session, run} {
		var last prompt
		if json.Unmarshal(readSmall(p.promptFile(run, session), 1<<20), &last) == nil && last.ID != "" {
			return last
		}
	}
	return prompt{ID: digest(run)[:8]}
}
