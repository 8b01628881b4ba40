package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/install"
	"github.com/gatekeeper/gatekeeper/internal/wrapped"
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
	// These are known if the config loads.
	store    *recorder.Store
	declared []string
}

func (a *app) doctorCommand() *cobra.Command {
	var asJSON bool
	return jsonFlag(&cobra.Command{
		Use:   "doctor",
		Short: "Find what is unguarded or broken, and name the fix",
		Long:  "Checks the config, the state folder, and each client's settings for this project and for you.\nThe exit code is 1 if there is a problem.",
		Args:  needArgs(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			d := &doctor{app: a}
			if d.project, err = os.Getwd(); err != nil {
				return err
			}
			s, err := a.openSession(cmd.Context(), &policyFlags{}, recorder.OwnerHook)
			if err != nil {
				d.add("problem", "config", err.Error(), "correct it; until then, no call under it runs")
			} else {
				defer func() { err = errors.Join(err, s.close()) }()
				d.store, d.declared = s.store, s.config.Hook.Wrapped
				d.add("ok", "config", cmp.Or(s.config.Path(), "none, so the defaults hold"), "")
				d.checkStore(cmd.Context())
				d.checkJournals()
			}
			before := len(d.found)
			for _, client := range install.Clients(d.project) {
				d.checkClient(cmd.Context(), client)
			}
			if len(d.found) == before {
				d.add("note", "clients", "none has settings for this project or for you", "gatekeeper install CLIENT")
			}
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
		return found(errors.New("found " + count(problems, "problem")))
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

// open returns a file of settings, or nil if it is missing or broken.
func (d *doctor) open(client install.Client, name string) *install.File {
	f, err := install.Open(name)
	if err != nil {
		d.add("problem", client.Name, err.Error(), "correct the file")
	}
	if err != nil || !f.Exists {
		return nil
	}
	return f
}

func (d *doctor) checkClient(ctx context.Context, client install.Client) {
	hooked := ""
	if client.Name == "claude" {
		hooked = d.checkHooks(ctx, client)
	} else if _, err := os.Stat(filepath.Dir(client.User)); client.Name == "copilot" && err != nil {
		return // it is not in use, and the project's file is Claude Code's
	}
	for _, name := range slices.Compact([]string{client.Project, client.User}) {
		f := d.open(client, name)
		if f == nil {
			continue
		}
		fix := "gatekeeper install " + client.Name
		if name == client.User && client.Project != "" && client.Name != "claude" {
			fix += " --scope user"
		}
		for _, s := range f.Servers(client, d.project) {
			subject := client.Name + " server " + s.Name
			switch {
			case s.Disabled:
			case s.Wrapped():
				policy, ok := d.checkCommand(ctx, subject, append([]string{s.Command}, s.Args...), fix)
				if ok && hooked != "" && policy != hooked {
					align := fix + ", with the policy for both"
					if s.ByHand() {
						align = "if that is not meant, edit its flags in " + name
					}
					d.add("note", subject, "wrapped, with another policy than the hooks: "+policy, align)
				} else if ok {
					d.add("ok", subject, "wrapped: "+policy, "")
				}
			case d.store != nil && wrapped.Serving(d.store.Files(), s.URL), slices.Contains(d.declared, s.Name):
				d.add("ok", subject, "behind `gatekeeper serve`", "")
			case hooked != "":
				d.add("ok", subject, "not wrapped, so the hook judges its calls", "")
			case s.SignIn:
				d.add("problem", subject, "unguarded, in "+name, "gatekeeper login URL, and then "+fix)
			default:
				d.add("problem", subject, "unguarded, in "+name, fix)
			}
		}
	}
}

// checkHooks returns the policy that judges Claude Code's built-in tools, or "" if none does.
func (d *doctor) checkHooks(ctx context.Context, client install.Client) (policy string) {
	const subject, fix = "claude hooks", "gatekeeper install claude"
	local, shared, user := install.HookFiles(d.project)
	var hooks []install.Hook
	inUse, disabledIn := false, ""
	for _, name := range slices.Compact([]string{user, shared, local}) { // a later one wins
		if f := d.open(client, name); f != nil {
			inUse, hooks = true, append(hooks, f.Hooks()...)
			if disables, given := f.DisablesHooks(); disables {
				disabledIn = name
			} else if given {
				disabledIn = ""
			}
		}
	}
	if len(hooks) == 0 {
		if inUse || slices.ContainsFunc([]string{client.Project, client.User, filepath.Dir(local)}, func(name string) bool { _, err := os.Stat(name); return err == nil }) {
			d.add("problem", subject, "there are none, so Bash, Write and the other built-in tools are unguarded", fix)
		}
		return ""
	}
	before := len(d.found)
	const rewrite = "remove the hooks that run Gatekeeper, and then " + fix
	for _, event := range install.HookEvents() {
		var commands []string
		for _, h := range hooks {
			if h.Event != event {
				continue
			}
			commands = append(commands, strings.Join(h.Argv, "\x00"))
			described, ok := d.checkCommand(ctx, subject, h.Argv, fix)
			if h.Partial {
				d.add("problem", subject, "the one on "+event+" has a matcher or a condition, or is not waited for, so it misses calls", rewrite)
			} else if event == "PreToolUse" && ok {
				policy = described
			}
			if event == "PreToolUse" && !h.FailsClosed {
				d.add("problem", subject, "if the one on PreToolUse crashes or times out, the tool runs", `add "onFailure": "block" to it`)
			}
		}
		// The client runs identical commands once.
		if slices.Sort(commands); len(slices.Compact(commands)) > 1 {
			d.add("problem", subject, "several differ, so calls are judged and charged twice", "keep one, with gatekeeper uninstall claude --scope SCOPE")
		} else if len(commands) == 0 {
			d.add("problem", subject, "there is none on "+event, fix)
		}
	}
	if disabledIn != "" {
		d.add("problem", subject, "they are switched off", "remove disableAllHooks from "+disabledIn)
		return ""
	}
	if len(d.found) == before {
		d.add("ok", subject, policy, "")
	}
	return policy
}

// checkCommand checks a command line of `run` or `hook` as far as it can without running it, and describes its policy.
func (d *doctor) checkCommand(ctx context.Context, subject string, argv []string, fix string) (policy string, ok bool) {
	literal := func(words ...string) bool { return !strings.Contains(strings.Join(words, ""), "${") }
	if _, err := exec.LookPath(argv[0]); err != nil && literal(argv[0]) {
		d.add("problem", subject, "the program "+argv[0]+" is not there", fix)
		return "", false
	} else if err == nil && !wrapped.IsSelf(argv[0]) {
		d.add("note", subject, argv[0]+" is not the program that is running now", fix)
	}
	own, server := argv[1:], []string(nil)
	if dash := slices.Index(own, "--"); dash >= 0 {
		own, server = own[:dash], own[dash+1:]
	}
	// A relative path starts at a folder that only the client knows.
	if len(server) > 0 && literal(server[0]) && (filepath.IsAbs(server[0]) || filepath.Base(server[0]) == server[0]) {
		if _, err := exec.LookPath(server[0]); err != nil {
			d.add("problem", subject, "its command "+server[0]+" is not on your PATH", "install it, or give its full path")
			return "", false
		}
	}
	if !literal(own...) {
		return "not checked, as its flags hold variables", true
	}
	policy, err := describeFlags(ctx, own)
	if err != nil {
		d.add("problem", subject, "its policy does not load, so no call runs: "+err.Error(), "correct that, or "+fix+" with other flags")
	}
	return policy, err == nil
}

// describeFlags loads the policy of a command line.
func describeFlags(ctx context.Context, args []string) (_ string, err error) {
	a, cmd := &app{stdout: io.Discard, stderr: io.Discard, log: zerolog.Nop()}, &cobra.Command{}
	flags := addPolicyFlags(cmd)
	addServerFlags(cmd)
	addCarriedFlags(cmd)
	cmd.Flags().StringVar(&a.configPath, "config", "", "")
	cmd.Flags().StringVar(&a.keyFile, "key-file", "", "")
	if err := cmd.Flags().Parse(args); err != nil {
		return "", err
	}
	s, err := a.openSession(ctx, flags, recorder.OwnerHook)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	return s.describePolicy(ctx)
}

func (s *session) describePolicy(ctx context.Context) (string, error) {
	gate, err := s.gateOf(ctx, config.Scope{})
	if err != nil {
		return "", err
	}
	p, shadow := gate.Policy(), ""
	if p.Shadow {
		shadow = " in shadow mode, which stops nothing"
	}
	return fmt.Sprintf("%s%s, policy %.8s", p.Mode, shadow, p.Digest), nil
}
