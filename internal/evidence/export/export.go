// Package export writes tasks in the formats of other tools: trajectories,
// evidence records, run events and CSV. What a proxy cannot know is null or left out.
package export

import (
	"encoding/json"
	"io"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
)

// Options configure a Writer.
type Options struct {
	AuditorNames bool      // for trajectories
	Version      string    // of Gatekeeper, for records
	Now          time.Time // for records
}

// A Writer takes tasks one by one, and keeps none.
type Writer interface {
	Add(*evidence.Task) error
	// Close ends the document. It leaves the underlying writer open.
	Close() error
}

// Formats returns the formats that [New] knows.
func Formats() []string { return []string{"trajectories", "records", "events", "csv"} }

// Start returns a regular expression for the start of a file in one of [Formats].
func Start(format string) string {
	return map[string]string{
		"trajectories": `^\{"schema_version":1,"task_id":`, "events": `^\{"schema_version":1,"eventId":`,
		"records": `^\{"evidence":\[`, "csv": `^run,task,call,time,tool,`,
	}[format]
}

// New returns a Writer of a format, or nil if it is not one of [Formats].
func New(format string, w io.Writer, o Options) Writer {
	switch format {
	case "trajectories":
		return lines{w, func(t *evidence.Task) (any, error) { return trajectoryOf(t, o.AuditorNames) }}
	case "events":
		return lines{w, func(t *evidence.Task) (any, error) { return eventOf(t) }}
	case "records":
		return &records{w: w, options: o}
	case "csv":
		return newTable(w)
	}
	return nil
}

// lines writes a line of JSON for each task.
type lines struct {
	w    io.Writer
	line func(*evidence.Task) (any, error)
}

func (l lines) Add(t *evidence.Task) error {
	v, err := l.line(t)
	if err != nil {
		return err
	}
	return writeValue(l.w, "", v, "\n")
}

func (lines) Close() error { return nil }

// writeValue writes JSON on one line, with what a terminal would obey as an escape.
func writeValue(w io.Writer, before string, v any, after string) error {
	var text strings.Builder
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		return err
	}
	_, err := io.WriteString(w, before+plain.JSON(strings.TrimSuffix(text.String(), "\n"))+after)
	return err
}

func orNull(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}
