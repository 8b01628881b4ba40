package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/agent/install"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A diagnosis is one thing that doctor has found.
type diagnosis struct {
	Status  string `json:"status"` // "ok", "note" or "problem"
	Subject string `json:"subject"`
	Message string `json:"message"`
	Fix     string `json:"fix,omitempty"`
}

// A doctor examines the set-up of the current project. It starts no server and changes no setting.
type doctor struct {
	*app
	project string
	found   []diagnosis
	store   *recorder.Store // if the config loads
}

func (a *app) doctorCommand() *cobra.Command {
	var asJSON bool
	return jsonFlag(&cobra.Command{
		Use:   "doctor",
		Short: "Find what is unguarded or broken, and name the fix",
		Long:  "Checks the config, the state folder, the collector, and each client's settings for this project and for you.\nThe exit code is 1 if there is a problem.",
		Args:  needArgs(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			d := &doctor{app: a}
			if d.project, err = os.Getwd(); err != nil {
				return err
			}
			checkup := &install.Checkup{
				Project: d.project, Report: d.add, Served: func(install.Server) bool { return false },
				Load: func(args []string) (install.Setup, error) { return loadSetup(cmd.Context(), args) },
			}
			s, err := a.openHost(cmd.Context(), &policyFlags{}, recorder.OwnerHook)
			if err != nil {
				d.add("problem", "config", err.Error(), "correct it; until then, no call under it runs")
			} else {
				defer func() { err = errors.Join(err, s.Close()) }()
				d.store, checkup.Served, checkup.Own = s.Store(), func(server install.Server) bool { return served(s, server) }, describeSetup(cmd.Context(), s)
				d.add("ok", "config", cmp.Or(s.Config().Path(), "none, so the defaults hold"), "")
				d.checkStore(cmd.Context())
				d.checkJournals()
			}
			checkup.Run()
			return d.report(asJSON)
		},
	}, &asJSON)
}

func (d *doctor) add(status, subject, message, fix string) {
	if found := (diagnosis{status, subject, message, fix}); !slices.Contains(d.found, found) {
		d.found = append(d.found, found)
	}
}

func (d *doctor) report(asJSON bool) error {
	problems := 0
	for _, f := range d.found {
		if f.Status == "problem" {
			problems++
		}
		if asJSON {
			continue
		}
		if d.printf("%-8s%s: %s\n", f.Status, f.Subject, strings.Join(strings.Fields(f.Message), " ")); f.Fix != "" {
			d.printf("%-8sfix: %s\n", "", f.Fix)
		}
	}
	if asJSON {
		if err := writeJSON(d.stdout, d.found); err != nil {
			return err
		}
	}
	if problems > 0 {
		return found(errors.New("found " + plain.Count(problems, "problem")))
	}
	return nil
}

func (d *doctor) checkStore(ctx context.Context) {
	home := d.store.Home()
	if err := d.store.Ping(ctx); err != nil {
		d.add("problem", "store", "it cannot be written, so every call is denied: "+err.Error(), "make it writable, or set GATEKEEPER_HOME")
	} else if info, err := os.Stat(home); err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o022 != 0 {
		d.add("problem", "store", "other users can change "+home, "chmod 700 "+home)
	} else {
		d.add("ok", "store", home, "")
	}
}

// loadSetup loads what a command line of `run` or `hook` would.
func loadSetup(ctx context.Context, args []string) (setup install.Setup, err error) {
	a, cmd := &app{stdout: io.Discard, stderr: io.Discard, log: zerolog.Nop()}, &cobra.Command{}
	flags := addPolicyFlags(cmd)
	addServerFlags(cmd)
	addCarriedFlags(cmd)
	cmd.Flags().StringVar(&a.configPath, "config", "", "")
	cmd.Flags().StringVar(&a.keyFile, "key-file", "", "")
	if err := cmd.Flags().Parse(args); err != nil {
		return setup, err
	}
	a.restoreEnvironment(cmd, nil)
	s, err := a.openHost(ctx, flags, recorder.OwnerHook)
	if err != nil {
		return setup, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	setup = describeSetup(ctx, s)
	setup.Policy, err = describePolicy(ctx, s)
	return setup, err
}

// describeSetup describes all of a host but its policy.
func describeSetup(ctx context.Context, s *host.Host) install.Setup {
	setup := install.Setup{Config: s.Config().Path(), Home: s.Store().Home(), ConfigExports: s.Config().OTel.Endpoint != "" || len(s.Config().OTel.Headers) > 0}
	o, err := s.OTelOptions(s.Config())
	if !o.Enabled() {
		return setup
	}
	bridge, bad := otelbridge.New(nil, o)
	if setup.SpansErr = cmp.Or(err, bad); setup.SpansErr == nil {
		setup.Spans, setup.Probe = bridge.Destination(), func() error { return bridge.Probe(ctx) }
	}
	return setup
}

func describePolicy(ctx context.Context, s *host.Host) (string, error) {
	gate, err := s.OwnGate(ctx)
	if err != nil {
		return "", err
	}
	p, shadow := gate.Policy(), ""
	if p.Shadow {
		shadow = " in shadow mode, which stops nothing"
	}
	return fmt.Sprintf("%s%s, policy %.8s", p.Mode, shadow, p.Digest), nil
}
