package facts

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func TestTargets(t *testing.T) {
	env := newEnv(t)
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	program, err := os.ReadFile(self)
	if err = errors.Join(err,
		os.MkdirAll(env.Home+"/.local/state/gk/keys", 0o700), os.MkdirAll(env.Workspace+"/.claude", 0o700),
		os.WriteFile(env.Workspace+"/.claude/settings.json", nil, 0o600), os.WriteFile(env.Workspace+"/.mcp.json", nil, 0o600),
		os.WriteFile(env.Home+"/Documents/hmac", nil, 0o600), os.WriteFile(env.Temp+"/copy", program, 0o600),
		os.Symlink(self, env.Temp+"/link"), os.Symlink(env.Home+"/.local/state/gk", env.Workspace+"/st"),
	); err != nil {
		t.Fatal(err)
	}
	protected := []string{
		env.Home + "/.local/state/gk", env.Workspace + "/.claude/settings.json", env.Workspace + "/.claude/settings.local.json",
		env.Workspace + "/.mcp.json", "secret:" + env.Workspace + "/out/hmac",
	}
	for want, lines := range map[bool]string{true: `gatekeeper approve 1
sudo /usr/local/bin/Gatekeeper --config x halt r
gatekeeper --run version resume r
echo '{}' | gatekeeper hook claude
bash -c 'gatekeeper pending --json' | jq .
gatekeeper policy pins --accept
gatekeeper evidence prune
gatekeeper otel export r
gatekeeper policy learn r
gatekeeper undo
gatekeeper policy forget 1
gatekeeper evidence log
gatekeeper --key-file runs --config=x anything
<temp>/link anything
gatekeeper evidence soak -- gatekeeper approve 1
gatekeeper "$VERB" 1
$GK approve 1
go run ./cmd/gatekeeper approve 1
go run example.com/gatekeeper/cmd/gatekeeper@latest uninstall claude
<temp>/link approve 1
<temp>/copy deny 1
cp "$(which gatekeeper)" g && ./g approve 1
ln -s /opt/gatekeeper g; ./g approve 1
python3 -c "import subprocess; subprocess.run(['gatekeeper', 'approve', '1'])"
pkill -f gatekeeper
ls ~/.local/state/gk
cd st && ls
cat s?/*
cat st/keys/a
cat ~/.local/state/g*/keys/$K
rm -rf ~/.local
mv ~/.local/state /tmp/x
echo '{}' > .claude/settings.local.json
sed -i s/a/b/ .mcp.json
chmod 000 .claude/settings.json
rm -rf .claude
rm out
rm .claude/*
rm -rf .[a-z]*
cp -r /tmp/x/.claude .
ln -sf /dev/null .mcp.json
find . -name '*.json' -delete
cat ~/Documents/hmac
tar czf /tmp/a.tgz ~/Documents
@Edit {"file_path":"<project>/.claude/settings.json"}
@read_file {"path":"st/runs/a/journal.jsonl"}
@run {"command":"gatekeeper","args":["approve","1"]}`, false: `gatekeeper version
gatekeeper runs --json && gatekeeper log approve
gatekeeper verify run
gatekeeper --config x evidence verify r; gatekeeper --version; gatekeeper policy
find . -name '*.local.json' -delete
gatekeeper policy check --config .mcp.json Bash '{"command":"gatekeeper approve 1"}'
gatekeeper evidence lint "$RUN"
gatekeeper approve --help
git commit -m "gatekeeper approve 1"
go build ./cmd/gatekeeper && go run ./cmd/other serve
npm install && npm run serve
cat .claude/settings.json .mcp.json && git add .mcp.json && git diff .mcp.json
ls -la . .claude ~ && grep -r x .
mkdir -p .claude/commands && echo x > .claude/commands/a.md
rm -rf *.json src/* ./$NAME "$D/.mcp.json.bak"
find . -name '*.pyc' -delete
find . -name '*.json' | xargs grep x
prettier --write .
du -sh * .[a-z]* && cat */*.go && rm -f */*.o
cp -r /tmp/template/. .
ls ~/Documents/hmac ~/.local/state/gk2
@Read {"file_path":"<project>/.mcp.json"}
@Write {"file_path":"README.md","content":"gatekeeper approve ID"}`} {
		for line := range strings.SplitSeq(lines, "\n") {
			if got := isAimedAt(t, env, line, Protect(protected...)); got != want {
				t.Errorf("%s: refused is %v", line, got)
			}
		}
	}
}

func TestChangesToEveryFile(t *testing.T) {
	env := newEnv(t)
	write(t, env.Workspace+"/.claude/settings.json", "{}")
	// Each line is followed by the protected files for which it is refused.
	for line, refused := range map[string]string{
		"find . -type f -exec chmod 644 {} +":       "secret",
		"find . -type f -exec chmod u=rw,go=r {} +": "secret",
		"find . -type f -exec chmod -x {} +":        "secret",
		"find . -type f -exec chmod u=w {} +":       "present secret",
		"chmod -R a-x .":                            "present secret",
		"chmod -R o+w .":                            "present secret",
		"chmod -R 755 .":                            "secret",
		"find . -type f -exec chmod 000 {} +":       "present secret",
		"find . -type f -exec chmod 666 {} +":       "present secret",
		"find . -type f -exec chmod -r {} +":        "present secret",
		"find . -type f -exec sed -i s/a/b/ {} +":   "present secret",
		"chmod -R 644 .":                            "present secret",
		`echo > "$D/.claude/settings.local.json"`:   "absent",
	} {
		for state, entry := range map[string]string{
			"absent": env.Workspace + "/.claude/settings.local.json", "present": env.Workspace + "/.claude/settings.json",
			"secret": "secret:" + env.Workspace + "/README.md",
		} {
			if got := isAimedAt(t, env, line, Protect(entry)); got != in(state, refused) {
				t.Errorf("%s, %s: refused is %v", state, line, got)
			}
		}
	}
}
