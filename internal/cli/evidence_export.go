package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/outfile"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/export"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An exporting is one invocation of export, and its report.
type exporting struct {
	SchemaVersion int               `json:"schema_version"`
	Format        string            `json:"format"`
	Exported      []exported        `json:"exported"`
	Problems      evidence.Problems `json:"problems"`

	*app
	trust   *trustFlags
	out     string
	options export.Options
}

type exported struct {
	Run    string `json:"run"`
	File   string `json:"file"`
	Shadow bool   `json:"shadow"`
}

func (a *app) exportCommand() *cobra.Command {
	x := &exporting{app: a, SchemaVersion: 1, Exported: []exported{}}
	cmd := &cobra.Command{
		Use: "export [TARGET...]", Short: "Write runs as archives, trajectories, evidence records, run events or CSV",
		Long: "Verify runs, and write them in another format.\n" + targetHelp + "\n" + pickHelp + `

  archive        one signed RUN.tar.gz for each run, which verifies and imports on another machine
  trajectories   a line of JSON for each task, with its prompts, calls and results
  records        one JSON document, with an evidence record for each check
  events         a line of JSON for each run, with the fields of a run ledger
  csv            a row for each call`,
		Example: "  gatekeeper evidence export nightly-42\n  gatekeeper evidence export --since 7d --format csv --out calls.csv",
	}
	output, q := addReportFlags(cmd), addQueryFlags(cmd, "runs")
	x.trust = addTrustFlags(cmd).orUnchecked(cmd)
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
		if err := x.chooseFormat(); err != nil {
			return err
		} else if x.out == "-" && (output.asJSON || output.path == "-") {
			return errors.New("the export and its report cannot both go to stdout; give --out FILE")
		}
		targets, err := pickTargets(store, q, args)
		if err != nil {
			return err
		} else if len(targets) == 0 {
			return errors.New("there is no run to export; `gatekeeper runs` lists them")
		}
		if x.Format == "archive" {
			err = x.archives(store, targets, len(args) == 1 && !evidence.IsCollection(args[0]))
		} else {
			err = x.stream(store, targets)
		}
		if err != nil {
			return err
		}
		return errors.Join(a.emit(output, x, x.summarize), problemsError(x.Problems))
	})
	cmd.Flags().StringVar(&x.Format, "format", "", "the `FORMAT` (default: by the name after --out, or else archive)")
	addOutputFlag(cmd, &x.out, nil, "out", "o", "the `PATH` to write, a folder for several archives (default: RUN.tar.gz, or stdout)")
	cmd.Flags().BoolVar(&x.options.AuditorNames, "auditor-names", false, "in trajectories, write content, input and output in place of head and args")
	return cmd
}

func (x *exporting) chooseFormat() error {
	name, valid := strings.ToLower(filepath.Base(x.out)), append([]string{"archive"}, export.Formats()...)
	implied := cmp.Or(map[string]string{".csv": "csv", ".json": "records", ".jsonl": "trajectories"}[filepath.Ext(name)], "archive")
	if implied == "trajectories" && strings.Contains(name, "events") {
		implied = "events"
	}
	if x.Format = cmp.Or(strings.ToLower(x.Format), implied); !slices.Contains(valid, x.Format) {
		return fmt.Errorf("--format %q is not one of %s; did you mean %q?", x.Format, strings.Join(valid, ", "), suggest.Nearest(x.Format, valid))
	}
	if x.Format != "archive" {
		x.out = cmp.Or(x.out, "-")
	}
	return nil
}

// stream leaves a file as it was if no target could be read.
func (x *exporting) stream(store *recorder.Store, targets []string) error {
	return x.writeFile(x.out, outfile.TextKind("an export as "+x.Format, export.Start(x.Format)), func(w io.Writer) (err error) {
		buffered := bufio.NewWriter(w)
		x.options.Version, x.options.Now = version(), store.Now()
		writer := export.New(x.Format, buffered, x.options)
		x.Problems, err = x.eachTask(store, x.trust, targets, func(t *evidence.Task) error { return x.note(t, x.out, writer.Add(t)) })
		if err == nil && len(x.Exported) == 0 {
			err = problemsError(x.Problems)
		}
		if err != nil {
			return err
		}
		return errors.Join(writer.Close(), buffered.Flush())
	})
}

func (x *exporting) note(t *evidence.Task, file string, err error) error {
	if err == nil {
		x.Exported = append(x.Exported, exported{t.Run(), file, t.Shadow()})
	}
	return err
}

func (x *exporting) archives(store *recorder.Store, targets []string, single bool) (err error) {
	if len(x.trust.publicKeys) > 0 { // else anyone who can run this could have their own evidence signed
		return errors.New("an archive is signed with this machine's key, so it takes no --public-key; import the run first")
	}
	info, err := os.Stat(x.out)
	folder := x.out == "" || err == nil && info.IsDir() || os.IsPathSeparator(x.out[len(x.out)-1])
	if !single && !folder && (x.out == "-" || err == nil || filepath.Ext(x.out) == ".gz" || filepath.Ext(x.out) == ".tgz") {
		return errors.New("an archive holds one run; for several, give --out a folder")
	}
	if folder = folder || !single; folder {
		if err := os.MkdirAll(cmp.Or(x.out, "."), 0o700); err != nil {
			return err
		}
	}
	written := map[string]bool{} // in lower case, as some file systems see names
	x.Problems, err = x.eachTask(store, x.trust, targets, func(t *evidence.Task) error {
		path := x.out
		if folder {
			path = filepath.Join(x.out, fileStem(t.Run())+".tar.gz")
		}
		if written[strings.ToLower(path)] {
			return fmt.Errorf("%s has been written already, for another target; export this one by itself", path)
		}
		kind := outfile.Kind{Name: "an earlier archive of this run", Is: t.Supersedes}
		err := x.writeFile(path, kind, func(w io.Writer) error { return evidence.Pack(w, t, store) })
		written[strings.ToLower(path)] = err == nil
		return x.note(t, path, err)
	})
	return err
}

func (x *exporting) summarize() error {
	if x.out == "-" {
		return nil
	} else if x.Format != "archive" {
		x.printf("Wrote %s to %s, as %s.\n", plain.Count(len(x.Exported), "run"), x.out, x.Format)
	}
	for _, e := range x.Exported {
		if x.Format == "archive" {
			x.printf("Wrote %s, with run %s.\n", e.File, e.Run)
		}
		if e.Shadow {
			x.printf("Note: run %s was in shadow mode: its policy was not enforced\n", e.Run)
		}
	}
	return nil
}
