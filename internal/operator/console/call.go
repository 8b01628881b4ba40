package console

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/internal/operator/card"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const maxDiff = 1 << 20 // bytes that are shown

// Checkpoints tell what this machine has saved of the projects that runs worked in.
type Checkpoints interface {
	// Before returns the checkpoint that was taken before a call, or nil.
	Before(run string, call *recorder.Record) (*Checkpoint, error)
	// Diff returns what a run has changed. It is empty if no checkpoint shows a change.
	Diff(ctx context.Context, run string) (string, error)
}

// A Checkpoint is a saved state of a project.
type Checkpoint struct {
	ID      string   `json:"id"`      // for `gatekeeper undo`
	Changed []string `json:"changed"` // the paths that differed after the call
}

// A shown is recorded content, laid out.
type shown struct {
	SHA256    string       `json:"sha256"`
	Size      int          `json:"size"`
	Hashed    bool         `json:"hash_only"`
	Truncated bool         `json:"truncated"`
	Masked    bool         `json:"masked"`
	Fields    []card.Field `json:"fields"`
	Dropped   int          `json:"omitted_fields"`
}

func show(c recorder.Content, lines int) *shown {
	fields := []card.Field{}
	if json.Valid([]byte(c.Text)) {
		fields = card.Of([]byte(c.Text))
	} else if c.Text != "" {
		fields = append(fields, card.Field{Name: "as recorded", Kind: card.Text, Lines: strings.Split(c.Text, "\n")})
	}
	if lines < maxLines {
		fields = card.Fold(fields)
	}
	fields, dropped := card.Cut(fields, lines, lines*lineBytes)
	return &shown{c.SHA256, c.Size, timeline.Hashed(c), c.Truncated, c.Masked, append([]card.Field{}, fields...), dropped}
}

func (s *server) callDetail(d operator.Desk, r *http.Request) (any, error) {
	run, badRun := s.visibleRun(d, r)
	seq, badSeq := number(r, "seq", 0, math.MaxInt)
	lines, badLines := number(r, "lines", usualLines, maxLines)
	if err := errors.Join(badRun, badSeq, badLines); err != nil {
		return nil, err
	}
	detail, err := s.history(d).Detail(run, uint64(seq))
	if errors.Is(err, search.ErrNoCall) {
		return nil, badRequest{err}
	} else if err != nil {
		return nil, err
	}
	view := struct {
		*search.Detail
		Args       *shown      `json:"args"`
		Result     *shown      `json:"result,omitempty"`
		Replaced   bool        `json:"result_replaced,omitempty"` // the agent got something else
		Checkpoint *Checkpoint `json:"checkpoint,omitempty"`
		Problem    string      `json:"problem,omitempty"`
	}{Detail: detail, Args: show(detail.Record.Call.Args, lines)}
	if detail.Result != nil {
		view.Result, view.Replaced = show(detail.Result.Body, lines), detail.Result.Delivered != nil
	}
	if s.Checkpoints != nil && detail.Verdict.Runs() {
		if view.Checkpoint, err = s.Checkpoints.Before(run, detail.Record); err != nil {
			view.Problem = fmt.Sprint("its checkpoint cannot be read: ", err)
		}
	}
	if summary, err := s.history(d).Run(run); err != nil || summary.Problem != "" {
		view.Problem = "its run is damaged, so this may not be what was recorded: " + summary.Problem + problem(err)
	}
	return view, nil
}

// diff prefers the diff in the journal, which is signed, to one from this machine's checkpoints.
func (s *server) diff(d operator.Desk, r *http.Request) (any, error) {
	run, err := s.visibleRun(d, r)
	if err != nil {
		return nil, err
	}
	var view struct {
		Source    string `json:"source"` // "journal", "checkpoints", or empty if there is none
		Text      string `json:"text"`
		Truncated bool   `json:"truncated"`
	}
	recorded, err := s.history(d).Diff(run)
	if err != nil {
		return nil, err
	}
	if recorded != nil && !timeline.Hashed(*recorded) {
		view.Source, view.Text, view.Truncated = "journal", recorded.Text, recorded.Truncated
	} else if s.Checkpoints != nil {
		if view.Text, err = s.Checkpoints.Diff(r.Context(), run); view.Text != "" {
			view.Source = "checkpoints"
		}
	}
	view.Text, view.Truncated = content.Cut(view.Text, maxDiff), view.Truncated || len(view.Text) > maxDiff
	return view, err
}
