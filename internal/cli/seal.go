package cli

import (
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/outfile"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/task"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A sealing is what `seal --json` prints.
type sealing struct {
	SchemaVersion int    `json:"schema_version"`
	Run           string `json:"run"`
	Part          int    `json:"part"`
	Sealed        bool   `json:"sealed"`
	Bundle        string `json:"bundle"` // a path, or else its name in the database
}

func (a *app) sealCommand() *cobra.Command {
	var snapshot string
	var asJSON bool
	cmd := jsonFlag(&cobra.Command{
		Use: "seal RUN", Short: "Sign the end of a run, and write its witness bundle", Args: needArgs("RUN"),
		Long: "Sign the end of a run, and write its witness bundle. Sealing twice changes nothing.\nA run that is used again goes on in a new part.",
		RunE: func(_ *cobra.Command, args []string) error {
			cfg, store, err := a.openStore()
			if err != nil {
				return err
			}
			defer store.Close()
			run, err := evidence.FindRun(store, args[0])
			if err != nil {
				return err
			}
			s, err := a.seal(store, run, snapshot)
			if err != nil {
				return err
			}
			a.process().SendLater(cfg, store, run)
			switch {
			case snapshot == "-":
			case asJSON:
				return writeJSON(a.stdout, s)
			case snapshot != "":
				a.printf("Wrote %s, with part %d of run %s so far.\n", snapshot, s.Part, run)
			default:
				a.printf("Run %s is sealed. Its bundle is %s\n", run, s.Bundle)
			}
			return nil
		},
	}, &asJSON)
	cmd.Flags().StringVar(&snapshot, "snapshot", "", "leave the run as it is, and write a bundle of it so far to `FILE`")
	return cmd
}

// seal seals a run, or only writes its bundle so far to snapshot, if that is given.
func (a *app) seal(store *recorder.Store, run, snapshot string) (*sealing, error) {
	if snapshot == "" {
		if err := task.Seal(store, run); err != nil {
			return nil, err
		}
	}
	state, err := store.State(run)
	if err != nil {
		return nil, err
	}
	s := &sealing{1, run, state.Part, state.Sealed, snapshot}
	if snapshot != "" {
		bundle, err := store.Witness(run, state.Part)
		if err != nil {
			return nil, err
		}
		return s, a.writeBytes(snapshot, earlierBundleKind(bundle), bundle)
	}
	s.Bundle = recorder.RunFile(run, recorder.BundleName(state.Part))
	if _, err := os.Stat(filepath.Join(store.Home(), s.Bundle)); err == nil {
		s.Bundle = filepath.Join(store.Home(), s.Bundle)
	}
	return s, nil
}

// earlierBundleKind is a bundle of the same part of the same run as another.
func earlierBundleKind(bundle []byte) outfile.Kind {
	return outfile.Kind{Name: "an earlier bundle of this run", Is: func(old io.Reader) bool {
		data, _ := io.ReadAll(io.LimitReader(old, witness.MaxSize)) // what is cut short does not parse
		was, errOld := witness.Parse(data)
		now, errNew := witness.Parse(bundle)
		return errOld == nil && errNew == nil && was.TaskID == now.TaskID && was.Created == now.Created
	}}
}
