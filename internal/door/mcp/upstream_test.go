package mcp

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
)

func TestServerName(t *testing.T) {
	for command, want := range map[string]string{
		"npx -y @modelcontextprotocol/server-filesystem@latest .":           "filesystem",
		"node /x/node_modules/@scope/server-filesystem/dist/index.js /work": "filesystem",
		"npx @playwright/mcp@1.2.3":                                         "playwright",
		"uvx mcp-server-git==1.0 --repository .":                            "git",
		"python3.12 -m mcp_server_time":                                     "time",
		"docker run -i --rm -e TOKEN ghcr.io/github/github-mcp-server:v1":   "github",
		`cmd /c C:\tools\notes-mcp.exe`:                                     "notes",
		"env A=1 uv --directory /srv/x run weather.py":                      "weather",
		"./server": "server",
		"node":     "server",
	} {
		if got := serverName(strings.Fields(command), ""); got != want {
			t.Errorf("%s is named %q, want %q", command, got, want)
		}
	}
	if got := serverName(nil, "https://user:secret@example.com:8443/mcp"); got != "example.com" {
		t.Errorf("a URL is named %q", got)
	}
}

func TestServerIsToldItsOwnWorkingDirectory(t *testing.T) {
	t.Setenv("PWD", "elsewhere")
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_CONFIG_HOME", "")
	t.Setenv("GATEKEEPER_CONFIG", "")
	t.Setenv("GATEKEEPER_HOME", t.TempDir())
	s, err := host.Open(t.Context(), host.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	dir := t.TempDir()
	server, err := expandServer(s, "notes", config.Server{Dir: dir}, []string{"notes"}, "")
	if env := (&exec.Cmd{Env: server.Env}).Environ(); err != nil || !slices.Contains(env, "PWD="+dir) {
		t.Errorf("PWD is not %s: %v", dir, err)
	}
}

func TestRunRefusesAServerThatIsLimitedToGroups(t *testing.T) {
	t.Setenv("GATEKEEPER_HOME", t.TempDir())
	var o host.Options
	o.ConfigPath = filepath.Join(t.TempDir(), "team.yaml")
	if err := os.WriteFile(o.ConfigPath, []byte("groups: {data: {}}\nservers: {db: {command: [db], groups: [data]}}"), 0o600); err != nil {
		t.Fatal(err)
	}
	h, err := host.Open(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	defer h.Close()
	_, err = NewStdio(t.Context(), h, StdioOptions{Server: proxy.Server{Name: "db"}})
	if err == nil || !strings.Contains(err.Error(), "team.yaml:2: the server db is limited to groups") {
		t.Error(err)
	}
}
