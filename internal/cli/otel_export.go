package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gatekeeper/gatekeeper/internal/base/outfile"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// An otelExport is one `otel export`.
type otelExport struct {
	*app
	endpoint, out, report string
	protocol              config.OTLPProtocol
	content, asJSON       bool
	unsent                bool // there is nowhere to send to, and only the report is wanted
}

func (a *app) otelExportCommand() *cobra.Command {
	x := &otelExport{app: a}
	cmd := jsonFlag(&cobra.Command{
		Use: "export RUN", Short: "Send a whole run, or a witness bundle, as one trace", Args: needArgs("RUN"),
		Long: "Sends every span of a run, with the ids that live export gives them, to the collector that the\n" +
			"config or OTEL_EXPORTER_OTLP_ENDPOINT names. RUN may also be the file of a witness bundle.\n" +
			"It exits 2 unless the collector acknowledged every span. With no collector, --report still\n" +
			"writes the report, in which each span counts as dropped.",
		Example: "  gatekeeper otel export RUN --endpoint http://localhost:4318 --report loss.json\n" +
			"  gatekeeper otel export RUN --out spans.jsonl",
		RunE: x.run,
	}, &x.asJSON)
	cmd.Flags().StringVar(&x.endpoint, "endpoint", "", "the collector's base `URL`")
	textFlag(cmd, &x.protocol, "protocol", "`PROTOCOL`: http/protobuf (the default), http/json or grpc")
	addOutputFlag(cmd, &x.out, new(spansKind()), "out", "o", "write lines of OTLP JSON to `FILE`, or - for stdout, instead of sending them")
	addOutputFlag(cmd, &x.report, new(reportKind()), "report", "", "write the mapping_loss report as JSON to `FILE`")
	cmd.Flags().BoolVar(&x.content, "content", false, "include the arguments and results that the journal holds, with secrets masked")
	return cmd
}

func spansKind() outfile.Kind { return outfile.TextKind("an export of spans", `^\{\s*"resourceSpans"`) }

func (x *otelExport) run(cmd *cobra.Command, args []string) error {
	switch {
	case x.out != "" && x.endpoint != "":
		return errors.New("give --out or --endpoint, not both")
	case x.out == "-" && x.asJSON:
		return errors.New("the spans and the report cannot go to the same place")
	}
	cfg, store, err := x.openStore()
	if err != nil {
		return err
	}
	defer store.Close()
	run, bundle, verified, err := x.target(store, args[0])
	if err != nil {
		return x.damaged(args[0], err)
	}
	ctx, stop := interruptible(cmd)
	defer stop()
	var report *mappingloss.Report
	destination := x.out
	export := func(out io.Writer) error {
		bridge, unsent, err := x.process().Exporter(cfg, store, host.Export{
			Endpoint: x.endpoint, Protocol: x.protocol, Content: x.content, Output: out, WantsReport: x.report != "" || x.asJSON,
		})
		if err != nil {
			return err
		}
		x.unsent = unsent
		defer bridge.Close()
		destination = cmp.Or(destination, bridge.Destination())
		report, err = x.send(ctx, bridge, run, bundle, verified)
		return err
	}
	if x.out == "" {
		err = export(nil)
	} else {
		err = x.writeFile(x.out, spansKind(), export)
	}
	if report == nil {
		return x.damaged(args[0], err)
	}
	if loss := &report.MappingLoss; x.unsent {
		loss.Spans.Dropped, loss.Spans.Acknowledged, loss.LastError = loss.Spans.Acknowledged, 0, "export is off, or no collector is named"
		x.log.Warn().Msg("no span was sent, as " + loss.LastError + "; give --endpoint URL or --out FILE")
	}
	if x.asJSON && x.report != "-" {
		err = errors.Join(err, writeJSON(x.stdout, report))
	} else if err == nil && x.out != "-" && x.report != "-" {
		x.summarize(report, destination)
	}
	return errors.Join(err, x.writeReport(x.report, report))
}

func (x *otelExport) damaged(target string, err error) error {
	if _, is := errors.AsType[*recorder.DamageError](err); is {
		return found(fmt.Errorf("%s does not verify: %w", target, err))
	}
	return err
}

// target finds a run, or else reads a bundle, whose signature is checked if a key was given.
func (x *otelExport) target(store *recorder.Store, name string) (run string, bundle *witness.Bundle, verified bool, err error) {
	if recorder.CheckRunID(name) == nil {
		if run, err = evidence.FindRun(store, name); err == nil {
			_, err = store.State(run)
		}
		if !errors.Is(err, recorder.ErrNoRun) {
			return run, nil, false, err
		}
	}
	data, err := evidence.ReadFile(name, witness.MaxSize)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil, false, fmt.Errorf("%q is neither a run nor a file; `gatekeeper runs` lists the runs", name)
	} else if err != nil {
		return "", nil, false, err
	}
	key, err := x.process().GivenKey()
	if err != nil {
		return "", nil, false, err
	}
	if verified = len(key) > 0; verified {
		bundle, err = witness.Open(data, key)
	} else {
		bundle, err = witness.Parse(data)
	}
	if err == nil {
		_, err = recorder.ManifestOf(bundle)
	}
	if err != nil {
		return "", nil, false, &recorder.DamageError{Where: "bundle", Err: err}
	}
	return "", bundle, verified, nil
}

// send shows progress on a terminal, on one line that it clears at the end.
func (x *otelExport) send(ctx context.Context, bridge *otelbridge.Bridge, run string, bundle *witness.Bundle, verified bool) (*mappingloss.Report, error) {
	var progress func(done, total uint64)
	if f, isFile := x.stderr.(*os.File); isFile && term.IsTerminal(int(f.Fd())) && x.out != "-" {
		var shown time.Time
		width := 0
		progress = func(done, total uint64) {
			if done < total && time.Since(shown) > 100*time.Millisecond {
				shown = time.Now()
				width, _ = fmt.Fprintf(f, "\rExporting: %d of %d calls (%d%%)", done, total, 100*done/total)
			}
		}
		defer func() { fmt.Fprintf(f, "\r%*s\r", width, "") }()
	}
	if bundle != nil {
		return bridge.ExportBundle(ctx, bundle, verified, progress)
	}
	return bridge.Export(ctx, run, progress)
}

func (x *otelExport) summarize(r *mappingloss.Report, destination string) {
	loss := r.MappingLoss
	if !x.unsent {
		x.printf("Exported %s to %s. The run's trace is %s.\n", plain.Count(loss.Spans.Acknowledged, "span"), destination, r.TraceID)
	}
	if n := loss.Spans.SampledOut; n > 0 {
		x.printf("The sampler left out %s.\n", plain.Count(n, "span"))
	}
	if !r.Sealed {
		x.printf("The run is not sealed, so it was exported as far as it goes.\n")
	}
	x.printf("mapping_loss: %s dropped, %d truncated, %d withheld, %s. %s lists them.\n",
		plain.Count(len(loss.DroppedAttributes), "field"), len(loss.TruncatedValues), len(loss.WithheldValues), plain.Count(len(loss.UnknownEvents), "unknown type"),
		cmp.Or(x.report, "--report FILE"))
}
