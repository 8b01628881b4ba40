package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/agent/install"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/door/hook"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) doctorCommand() *cobra.Command {
	var asJSON bool
	return jsonFlag(&cobra.Command{
		Use:   "doctor",
		Short: "Find what is unguarded or broken, and name the fix",
		Long:  "Checks the config, the state folder, the collector, and each client's settings for this project and for you.\nThe exit code is 1 if there is a problem.",
		Args:  needArgs(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			checkup := &install.Checkup{Load: func(args []string) (install.Setup, error) { return loadSetup(cmd.Context(), args) }}
			if checkup.Project, err = os.Getwd(); err != nil {
				return err
			}
			s, fault := a.openHost(cmd.Context(), &policyFlags{}, recorder.OwnerHook)
			checkup.Fault = fault
			var warnings []install.Finding
			if fault == nil {
				for _, warning := range s.Config().Warnings() {
					warnings = append(warnings, install.Finding{Status: "note", Subject: "policy", Message: warning})
				}
				defer func() { err = errors.Join(err, s.Close()) }()
				checkup.Config, checkup.Store, checkup.Own = s.Config(), s.Store(), describeSetup(cmd.Context(), s)
			}
			findings := append(checkup.Run(cmd.Context()), warnings...)
			return a.printFindings(append(findings, checkSandbox(checkup)), asJSON)
		},
	}, &asJSON)
}

func (a *app) printFindings(findings []install.Finding, asJSON bool) error {
	problems := 0
	for _, f := range findings {
		if f.Status == "problem" {
			problems++
		}
		if asJSON {
			continue
		}
		a.printf("%-8s%s: %s\n", f.Status, f.Subject, strings.Join(strings.Fields(f.Message), " "))
		if f.Fix != "" {
			a.printf("%-8sfix: %s\n", "", f.Fix)
		}
	}
	if asJSON {
		if err := writeJSON(a.stdout, findings); err != nil {
			return err
		}
	}
	if problems > 0 {
		return found(errors.New("found " + plain.Count(problems, "problem")))
	}
	return nil
}

// loadSetup loads what a command line of `run` or `hook` would.
func loadSetup(ctx context.Context, args []string) (setup install.Setup, err error) {
	a, cmd := &app{stdout: io.Discard, stderr: io.Discard, log: zerolog.Nop()}, &cobra.Command{}
	flags := addPolicyFlags(cmd)
	addServerFlags(cmd)
	addCarriedFlags(cmd)
	addSandboxFlag(cmd, flags, "")
	cmd.Flags().StringVar(&a.configPath, "config", "", "")
	cmd.Flags().StringVar(&a.keyFile, "key-file", "", "")
	if err := cmd.Flags().Parse(args); err != nil {
		return setup, err
	}
	if flags.sandboxing.All {
		if err := sandbox.Check(); err != nil {
			return setup, err
		}
	}
	a.restoreEnvironment(cmd, nil)
	s, err := a.openHost(ctx, flags, recorder.OwnerHook)
	if err != nil {
		return setup, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	setup = describeSetup(ctx, s)
	setup.Service, setup.ProbeService = hook.Service(s), func() error { return hook.ProbeService(ctx, s) }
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
