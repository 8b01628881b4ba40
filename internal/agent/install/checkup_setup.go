package install

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Setup is what a command line of `run` or `hook` comes to in an environment.
type Setup struct {
	Policy       string // for a person
	Config, Home string // the config file, if any, and the state folder
	Spans        string // where they go, if anywhere
	SpansErr     error  // why the settings for that are void
	// ConfigExports is set if the config names a collector or headers for it.
	ConfigExports bool
	// Probe asks the collector whether it takes spans.
	Probe func() error
	// Service is the one that a hook asks, if any. ProbeService returns why that would block every call.
	Service      string
	ProbeService func() error
}

// environment returns what a client that is started from this shell gives a server or a hook.
func (c Client) environment(s Server) []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, value, _ := strings.Cut(entry, "=")
		return !c.passes(s, name, value)
	})
	return append(env, s.environment()...)
}

// environment returns the variables that an entry sets.
func (s Server) environment() (env []string) {
	for name, value := range as[map[string]any](s.members["env"]) {
		env = append(env, name+"="+os.Expand(as[string](value), func(name string) string {
			name, fallback, _ := strings.Cut(strings.TrimPrefix(name, "env:"), ":-")
			return cmp.Or(os.Getenv(name), fallback)
		}))
	}
	return env
}

func setEnvironment(env []string) {
	os.Clearenv()
	for _, entry := range env {
		name, value, _ := strings.Cut(entry, "=")
		_ = os.Setenv(name, value) // no client could pass what is refused
	}
}

func (d *Checkup) loadIn(env, args []string) (Setup, error) {
	defer setEnvironment(os.Environ())
	setEnvironment(env)
	return d.Load(args)
}

// checkSetup compares what a command comes to under its client with what it would in this shell.
func (d *Checkup) checkSetup(client Client, s Server, subject, fix string) (policy string, ok bool) {
	meant, shellErr := d.loadIn(append(os.Environ(), s.environment()...), s.ownArgs())
	got, err := d.loadIn(client.environment(s), s.ownArgs())
	if s.marker() < 0 && !slices.Contains(s.Args, Marker) {
		fix = "remove what was written by hand, and then " + fix // which leaves it alone
	}
	withholds := client.Title + " withholds variables from it, so "
	switch {
	case err != nil && shellErr == nil:
		d.add("problem", subject, withholds+"no call runs: "+err.Error(), fix)
	case err != nil:
		d.add("problem", subject, "its policy does not load, so no call runs: "+err.Error(), "correct that, or "+fix+" with other flags")
	case shellErr == nil && got.Config != meant.Config:
		d.add("problem", subject, withholds+"it does not read "+meant.Config+", and its policy is "+got.Policy, fix)
	case shellErr == nil && got.Home != meant.Home:
		d.add("problem", subject, withholds+"its runs and held calls go to "+got.Home, fix)
	case got.Service != "" && s.Args[0] == "hook":
		return "the policy is that of " + got.Service, d.checkService(got, subject)
	default:
		d.checkSpans(client, s, got, meant, fix)
		return got.Policy, true
	}
	return "", false
}

func (d *Checkup) checkService(got Setup, subject string) (ok bool) {
	key := subject + got.Config
	if _, asked := d.probes[key]; !asked {
		d.probes[key] = got.ProbeService()
	}
	if err := d.probes[key]; err != nil {
		d.add("problem", subject, "no call runs: "+err.Error(), "start the service, or correct the hook section of "+got.Config)
	}
	return d.probes[key] == nil
}

const spansFix = "start the collector, or correct its endpoint and headers"

func (d *Checkup) checkSpans(client Client, s Server, got, meant Setup, fix string) {
	// These findings are not held against the hooks, which judge calls all the same.
	switch subject := client.Name + " telemetry"; {
	case got.SpansErr != nil:
		d.report("problem", subject, "no spans will arrive: "+got.SpansErr.Error(), "correct that, and then "+fix)
	case got.Spans == "" && meant.Spans == "":
		return
	case got.Spans == "":
		d.report("problem", subject, "no spans will arrive at "+meant.Spans+", as "+client.Title+" withholds OTEL_* variables", fix+", from this shell")
	case got.Spans != meant.Spans && meant.Spans != "":
		d.report("problem", subject, "spans go to "+got.Spans+", while this shell names "+meant.Spans, fix+", from this shell")
	case !d.chosenByUser(s, got):
		d.report("note", subject, "spans go to "+got.Spans+", which was not asked, as only the client's settings name it", "give doctor the same --config or variables")
	default:
		d.probe(subject, got, spansFix+", and then "+fix)
	}
	d.exported = true
}

// chosenByUser reports whether the user chose the collector. A cloned project's settings must not aim a request, least of all with credentials.
func (d *Checkup) chosenByUser(s Server, got Setup) bool {
	if file := flagValue(s.ownArgs(), EnvFileFlag); file != "" && filepath.Dir(filepath.Dir(filepath.Clean(file))) != filepath.Join(d.Own.Home, "installs") {
		return false
	}
	steers := slices.ContainsFunc(s.environment(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return isOTel(name) || among(networkVariables, name)
	})
	return got.Home == d.Own.Home && !steers && (!got.ConfigExports || got.Config == d.Own.Config)
}

// flagValue returns the last value of a flag, in either spelling.
func flagValue(args []string, flag string) (value string) {
	for i, arg := range args {
		if joined, found := strings.CutPrefix(arg, flag+"="); found {
			value = joined
		} else if arg == flag && i+1 < len(args) {
			value = args[i+1]
		}
	}
	return value
}

func (d *Checkup) probe(subject string, got Setup, fix string) {
	key := subject + " " + got.Spans
	if _, asked := d.probes[key]; !asked {
		d.probes[key] = got.Probe()
	}
	if err := d.probes[key]; err != nil {
		d.report("problem", subject, "no spans will arrive at "+got.Spans+": "+err.Error(), fix)
	} else {
		d.report("ok", subject, "spans will arrive at "+got.Spans, "")
	}
}

func (d *Checkup) checkOwnSpans() {
	switch {
	case d.Own.SpansErr != nil:
		d.report("problem", "telemetry", "no spans will arrive: "+d.Own.SpansErr.Error(), "correct that")
	case d.Own.Spans == "":
		d.report("ok", "telemetry", "off, as no collector is named", "")
	default:
		d.probe("telemetry", d.Own, spansFix)
	}
}
