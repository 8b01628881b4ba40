package e2e

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// withholding returns a pack that withholds each result that has one of some texts.
func withholding(t *testing.T, texts ...string) string {
	pack := "package hide\n"
	for _, text := range texts {
		pack += fmt.Sprintf(`withhold contains {"rule": "it", "message": "not this"} if contains(json.marshal(input.result), %q)`+"\n", text)
	}
	path := filepath.Join(t.TempDir(), "hide.rego")
	harness.Must(t, os.WriteFile(path, []byte(pack), 0o600))
	return path
}

func TestClaudeTakesEveryReplacement(t *testing.T) {
	const png = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg=="
	const pngStart, pdfStart = "iVBORw0K", "JVBERi0x"
	s := claudeProject(t, "--pack", withholding(t, "hello", pngStart, pdfStart))
	image, err := base64.StdEncoding.DecodeString(png)
	harness.Must(t, err)
	s.Write("a.png", string(image))
	s.Write("a.pdf", "%PDF-1.4\n1 0 obj<</Type/Catalog/Pages 2 0 R>>endobj\n2 0 obj<</Type/Pages/Kids[3 0 R]/Count 1>>endobj\n"+
		"3 0 obj<</Type/Page/Parent 2 0 R/MediaBox[0 0 9 9]>>endobj\ntrailer<</Root 1 0 R>>\n%%EOF\n")
	s.Write("a.ipynb", `{"cells":[{"cell_type":"code","source":["hello"],"metadata":{},"outputs":[]}],"metadata":{},"nbformat":4}`)
	harness.Must(t, s.Program("sh", "-c", "git init -q && git config user.name n && git config user.email e && git commit -q --allow-empty -m first").Run())
	results := runClaude(s,
		use("Bash", `{"command":"cat a.txt; echo; git commit --allow-empty -m x"}`),
		readUse(s, "a.png"), readUse(s, "a.ipynb"), readUse(s, "a.pdf"))()
	wantResults(t, results, "withheld the result", "withheld the result", "withheld the result", "withheld the result")
	for _, text := range []string{"hello", pngStart, pdfStart} {
		if strings.Contains(sentToModel(s), text) {
			t.Errorf("the model got %s", text)
		}
	}
}

func TestClaudeMonitorIsJudged(t *testing.T) {
	s := claudeProject(t, "--pack", withholding(t, "hello"))
	s.Write("b.txt", "harmless")
	watch := func(file string) toolUse {
		return use("Monitor", fmt.Sprintf(`{"description":"d","timeout_ms":60000,"command":"cat %s"}`, file))
	}
	// The client hands a notification over between two calls. It has no event for one that is due, so this call leaves it time.
	pause := use("Bash", `{"command":"sleep 1"}`)
	startClaude(s, []toolUse{watch("a.txt"), pause, watch("b.txt"), pause}, "", "-p", "do it", "--permission-mode", "default", "--allowedTools", "Bash,Monitor")()
	if sent := sentToModel(s); strings.Contains(sent, "hello") || !strings.Contains(sent, "harmless") {
		t.Errorf("the model got:\n%s", sent)
	}
	if prompts := s.Records(onlyRun(s), "artifact"); len(prompts) != 1 {
		t.Errorf("the prompts are %+v", prompts)
	}
}

func TestClaudeSkillCommandsAreJudged(t *testing.T) {
	pack := filepath.Join(t.TempDir(), "touch.rego")
	harness.Must(t, os.WriteFile(pack, []byte(`package touch
deny contains {"rule": "no", "message": "not that file"} if contains(input.args.command, "touch no")`), 0o600))
	s := claudeProject(t, "--pack", pack)
	s.Write(".claude/skills/inline/SKILL.md", "---\nname: alias\ndescription: d\n---\nSee !`touch $ARGUMENTS`, not x!`touch no`\n")
	s.Write(".claude/commands/group/fenced.md", "---\ndescription: d\narguments: [first, second]\n---\n```!\ntouch $second\n```\n")
	skill := func(name, args string) toolUse {
		return use("Skill", fmt.Sprintf(`{"skill":%q,"args":%q}`, name, args))
	}
	wantResults(t, startClaude(s, []toolUse{skill("inline", "no"), skill("alias", "no"), skill("group:fenced", "x 'no'"), skill("inline", "yes")}, "",
		"-p", "do it", "--permission-mode", "default", "--allowedTools", "Bash,Skill")(), "!not that file", "!not that file", "!not that file", "Launching")
	wantCalls(s, onlyRun(s), "Bash deny hook", "Bash deny hook", "Bash deny hook", "Bash allow hook", "Skill allow hook")
	if s.Exists("no") || !s.Exists("yes") {
		t.Error("the files are not those that were allowed")
	}
}

func TestClaudeResourceIsJudgedOnceAndByItsServer(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	server := harness.Script(t, harness.Peers(t), "notes.mjs", []byte(`
		import {McpServer} from "@modelcontextprotocol/sdk/server/mcp.js";
		import {StdioServerTransport} from "@modelcontextprotocol/sdk/server/stdio.js";
		const server = new McpServer({name: "notes", version: "1"});
		server.registerResource("a", "note://a", {}, (uri) => ({contents: [{uri: uri.href, text: "hello"}]}));
		await server.connect(new StdioServerTransport());`))
	entry := fmt.Sprintf(`{"command":"node","args":[%q],"alwaysLoad":true}`, server)
	s.Write(".mcp.json", fmt.Sprintf(`{"mcpServers":{"db":%s,"notes":%[1]s}}`, entry))
	s.Write(".claude/settings.local.json", `{"enableAllProjectMcpServers": true}`)
	s.OK("install", "claude", "--deny", "db/*")
	read := func(server string) toolUse {
		return use("ReadMcpResourceTool", fmt.Sprintf(`{"server":%q,"uri":"note://a"}`, server))
	}
	wantResults(t, runClaude(s, read("db"), read("notes"))(), "!deny-list", "hello")
	run := onlyRun(s)
	wantCalls(s, run, "db/ReadMcpResourceTool deny hook", "notes/resources/read allow pipe")
	if notices := s.Records(run, "notice"); len(notices) > 0 {
		t.Errorf("the notices are %+v", notices)
	}
}

func TestClaudeWritesItsPlanWhenRestricted(t *testing.T) {
	s := claudeProject(t, "--mode", "restricted")
	plans := filepath.Join(s.Home, ".claude/plans")
	harness.Must(t, os.MkdirAll(plans, 0o700))
	harness.Must(t, os.Symlink(filepath.Join(s.Work, "b.md"), filepath.Join(plans, "link.md")))
	write := func(name string) toolUse {
		return use("Write", fmt.Sprintf(`{"file_path":%q,"content":"x"}`, plans+"/"+name))
	}
	runClaude(s, write("plan.md"), write("../CLAUDE.md"), write("run.sh"), write("link.md"))()
	wantCalls(s, onlyRun(s), "WritePlan allow hook", "Write deny hook", "Write deny hook", "Write deny hook")
}
