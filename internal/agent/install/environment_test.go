package install

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestRestoreOfVersion1(t *testing.T) {
	const endpoint, headers, service = "OTEL_EXPORTER_OTLP_ENDPOINT", "OTEL_EXPORTER_OTLP_HEADERS", "OTEL_SERVICE_NAME"
	for given, want := range map[string][]string{
		"":                          {endpoint, headers, service},
		"https://otlp.example.com":  {headers, service},
		"https://other.example.com": {service}, // which must not get the other's credentials
	} {
		for _, name := range []string{endpoint, headers, service} {
			t.Setenv(name, "")
			must(t, os.Unsetenv(name))
		}
		if given != "" {
			t.Setenv(endpoint, given)
		}
		got, err := Restore(filepath.Join("testdata", "v1", "variables.json"), "", "")
		must(t, err)
		if slices.Sort(got); !slices.Equal(got, want) || os.Getenv(service) != "saved" {
			t.Errorf("with %q, it restored %q", given, got)
		}
	}
}

func TestHooksWithoutAShell(t *testing.T) {
	name, in := filepath.Join(t.TempDir(), "settings.json"), newInstaller(t, "")
	in.Program, in.direct = `C:\Program Files\Gatekeeper\gatekeeper.exe`, true
	doc := parse(string(run(t, in, in.Hooks, name)), false)
	handler := as[map[string]any](doc.get(path{"hooks", "PreToolUse", "0", "hooks", "0"}))
	if args, _ := words(handler["args"]); handler["command"] != in.Program || !slices.Equal(args, slices.Concat([]string{"hook", "claude"}, in.Policy, []string{Marker})) {
		t.Errorf("got %q", handler)
	}
	if left := run(t, in, in.Undo, name); left != nil {
		t.Errorf("uninstall left %s", left)
	}
}
