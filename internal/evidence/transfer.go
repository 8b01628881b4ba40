package evidence

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// AttestInto is like [Attest], but fills a new or empty folder whole or not at all.
func AttestInto(dir string, t *Task, store *recorder.Store) (*Attested, error) {
	entries, err := os.ReadDir(dir)
	made := errors.Is(err, fs.ErrNotExist)
	if len(entries) > 0 || err != nil && !made {
		return nil, fmt.Errorf("%s exists and is not an empty folder; choose another with --out", dir)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	attested, err := Attest(t, store, dir)
	if err != nil && made {
		_ = os.Remove(dir) // it is empty again, and does no harm
	}
	return attested, err
}

// Pack attests a task, and writes that as an archive.
func Pack(w io.Writer, t *Task, store *recorder.Store) error {
	dir, err := os.MkdirTemp("", "gatekeeper-archive-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	attested, err := Attest(t, store, dir)
	if err != nil {
		return err
	}
	return archive.Pack(w, dir, attested.Names)
}

// An Imported is an entry of import's report.
type Imported struct {
	Target  string `json:"target"`
	Run     string `json:"run"`
	Signer  string `json:"signer"`
	Records uint64 `json:"records"`
	Added   uint64 `json:"added"` // how many of them were new
	Shadow  bool   `json:"shadow"`
}

// An ImportReport is what import writes as JSON.
type ImportReport struct {
	SchemaVersion int        `json:"schema_version"`
	Imported      []Imported `json:"imported"`
	Problems      Problems   `json:"problems"`
}

func (r *ImportReport) add(reader Reader, path string) {
	switch run, signer, added, err := reader.Import(path); {
	case errors.Is(err, recorder.ErrOtherRun):
		r.Problems.Add(path, fmt.Errorf("%w; nothing was replaced, and other commands can read the archive where it is", err))
	case errors.Is(err, recorder.ErrUnknownKey):
		r.Problems.Add(path, fmt.Errorf("%w. --trust accepts it for this run alone", err))
	case err != nil:
		r.Problems.Add(path, err)
	default:
		r.Imported = append(r.Imported, Imported{path, run.Run, signer, run.Records, added, run.Shadow})
	}
}

// ImportAll imports archives and attested folders, and those below a folder. It goes on past any that fail.
func (r Reader) ImportAll(targets []string) *ImportReport {
	report := &ImportReport{1, []Imported{}, Problems{}}
	for _, target := range targets {
		paths, err := Below(target)
		if err != nil {
			report.Problems.Add(target, err)
		}
		for _, path := range paths {
			report.add(r, path)
		}
	}
	return report
}

// Supersedes reports whether an archive is of this run, and holds no more than the task does.
// One of another run with the same id may be the only copy of that.
func (t *Task) Supersedes(old io.Reader) bool {
	var m Manifest
	return json.Unmarshal(archive.First(old), &m) == nil &&
		m.Run == t.Run() && m.Started.Equal(t.Started()) && t.Journal != nil && m.Journal.Seq <= t.Journal.Records
}
