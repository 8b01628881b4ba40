package workspace

import (
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// A Restored is what a rollback did, or with --dry-run would do.
type Restored struct {
	SchemaVersion string    `json:"schema_version"`
	Run           string    `json:"run"`
	Snapshot      string    `json:"snapshot"`
	Undo          string    `json:"undo,omitempty"`
	Trigger       string    `json:"trigger"`
	Verified      bool      `json:"verified"`
	Changes       []Change  `json:"changes"`
	Failed        []Failure `json:"failed,omitempty"`
	Lost          []string  `json:"lost,omitempty"`

	resumed bool // it followed one that was cut short
}

// NewRestored describes a rollback that has changed nothing yet.
func NewRestored(run, snapshot, trigger string) *Restored {
	return &Restored{SchemaVersion: "rollback-v1", Run: run, Snapshot: snapshot, Trigger: trigger}
}

// Headline says whether the restore is whole.
func (r *Restored) Headline() string {
	if r.Verified {
		return fmt.Sprintf("The workspace was restored (%s), and checked against the snapshot.", plain.Count(len(r.Changes), "path"))
	}
	return fmt.Sprintf("The restore is PARTIAL: %s could not be restored.", plain.Count(len(r.Failed), "path"))
}

// Lines adds to the headline what failed, and how to go back.
func (r *Restored) Lines() []string {
	lines := []string{r.Headline()}
	for _, f := range r.Failed[:min(len(r.Failed), 20)] {
		lines = append(lines, plain.Line("  "+f.Path+": "+f.Reason))
	}
	if len(r.Lost) > 0 {
		lines = append(lines, "Gone, and not in the snapshot: "+plain.Some(r.Lost)+".")
		if slices.ContainsFunc(r.Changes, func(c Change) bool { return c.Action == "remove" }) {
			lines = append(lines, "If that was only renamed, it may be among what was just removed, which is saved.")
		}
	}
	lines = append(lines, "Ignored files, .git and effects outside the workspace are not covered.")
	back := "--undo"
	if r.Trigger == "undo" || r.resumed {
		back = fmt.Sprintf("--to %.12s", r.Undo)
	}
	if len(r.Changes) > 0 {
		lines = append(lines, fmt.Sprintf("`gatekeeper rollback %s %s` brings back what was there.", plain.Line(r.Run), back))
	}
	if r.resumed && r.Trigger != "undo" {
		lines = append(lines, "An earlier rollback was cut short. --undo brings back what was there before that one.")
	}
	return lines
}

// Summary tells of a rollback that nobody asked for, in one paragraph. unrecorded is why the journal lacks its end, if it does.
func (r *Restored) Summary(unrecorded error) string {
	lines := r.Lines()
	var removed []string
	for _, c := range r.Changes {
		if c.Action == "remove" && !slices.ContainsFunc(r.Failed, func(f Failure) bool { return f.Path == c.Path }) {
			removed = append(removed, c.Path)
		}
	}
	if len(removed) > 0 {
		lines = slices.Insert(lines, 1, "Removed: "+plain.Some(removed)+".")
	}
	if unrecorded != nil {
		lines = append(lines, fmt.Sprintf("Recording that failed: %v.", unrecorded))
	}
	return "The violation set off a rollback. " + strings.Join(lines, " ")
}
