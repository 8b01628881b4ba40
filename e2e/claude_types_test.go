package e2e

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// toolOfType returns the name of the tool whose types start so.
func toolOfType(name string) string {
	return cmp.Or(map[string]string{
		"FileRead": "Read", "FileWrite": "Write", "FileEdit": "Edit", "Mcp": "mcp__server__tool", "ListMcpResources": "ListMcpResourcesTool",
		"ReadMcpResource": "ReadMcpResourceTool", "ReadMcpResourceDir": "ReadMcpResourceDirTool",
	}[name], name)
}

// clientTools returns what comes before Input or Output in the names of the client's type definitions.
func clientTools(t *testing.T, kind string) (names []string) {
	types, err := os.ReadFile(filepath.Join(claudePackage(t), "sdk-tools.d.ts"))
	harness.Must(t, err)
	for _, match := range regexp.MustCompile(`(?m)^export (?:interface|type) (\w+)`+kind+`\b`).FindAllSubmatch(types, -1) {
		names = append(names, string(match[1]))
	}
	if len(names) < 40 {
		t.Fatalf("found only %q", names)
	}
	return names
}

// The manual's table has a class for each of the client's tools, and the hook goes by it.
func TestClaudeToolsAreAllClassed(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	manual, err := os.ReadFile(filepath.Join(harness.Root(), "docs/claude-code.md"))
	harness.Must(t, err)
	for _, name := range append(clientTools(t, "Input"), "ListAgents") {
		if name == "Mcp" {
			continue
		}
		tool := toolOfType(name)
		class := regexp.MustCompile("(?m)^\\|.*`" + tool + "`.*\\| (`@read-only`|Bookkeeping|Ordinary)").FindSubmatch(manual)
		if class == nil {
			t.Errorf("%s has no class", tool)
			continue
		}
		passes := func(flags ...string) bool {
			return hookEvent(s, "PreToolUse", fmt.Sprintf(`,"tool_name":%q,"tool_input":{}`, tool), append(flags, "--run", tool)...) == ""
		}
		got := "Ordinary"
		if passes("--mode", "restricted", "--allow", "@read-only") {
			got = "`@read-only`"
			if passes("--deny", "@read-only") {
				got = "Bookkeeping"
			}
		}
		if got != string(class[1]) {
			t.Errorf("%s counts as %s, and the manual says %s", tool, got, class[1])
		}
	}
}

// TypeScript's compiler makes outputs with every member and every choice of each type, and checks what replaces them.
func TestClaudeReplacementsHaveTheirTypes(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	args := []string{harness.Script(t, harness.NPM(t, "typescript@5.9.3"), "types.mjs", []byte(`
		import ts from "typescript";
		import {execFileSync} from "node:child_process";
		import {readFileSync, writeFileSync} from "node:fs";
		const [types, ...tools] = process.argv.slice(2);
		const options = {strict: true, noEmit: true, types: [], lib: ["lib.es5.d.ts"]};
		const program = ts.createProgram([types], options), checker = program.getTypeChecker();
		const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types)));
		const zip = (lists) => Array.from({length: Math.max(1, ...lists.map((l) => l.length))}, (_, i) => lists.map((l) => l[i % l.length]));
		function samples(type) {
			if (type.isUnion()) return type.types.filter((t) => !(t.flags & ts.TypeFlags.Undefined)).flatMap(samples);
			if (type.isLiteral()) return [type.value];
			if (type.flags & (ts.TypeFlags.BooleanLiteral | ts.TypeFlags.Null)) return [JSON.parse(checker.typeToString(type))];
			if (type.flags & ts.TypeFlags.Number) return [1];
			if (type.flags & (ts.TypeFlags.String | ts.TypeFlags.Unknown)) return ["a SECRET"];
			if (checker.isArrayLikeType(type)) return zip(checker.getTypeArguments(type).map(samples));
			const members = type.getProperties().map((p) => samples(checker.getTypeOfSymbol(p)).map((v) => [p.name, v]));
			if (type.getStringIndexType()) members.push(samples(type.getStringIndexType()).map((v) => ["a SECRET", v]));
			return zip(members).map(Object.fromEntries);
		}
		let source = readFileSync(types, "utf8"), count = 0;
		for (const [name, tool] of tools.map((pair) => pair.split("="))) {
			for (const response of samples(checker.getDeclaredTypeOfSymbol(exported.find((e) => e.name === name)))) {
				const input = JSON.stringify({session_id: "s", hook_event_name: "PostToolUse", tool_name: tool, tool_input: {}, tool_response: response});
				const reply = execFileSync("gatekeeper", ["hook", "claude", "--config", "none.yaml"], {input, stdio: "pipe"});
				const output = JSON.stringify(JSON.parse(reply).hookSpecificOutput.updatedToolOutput);
				if (output.includes("SECRET")) throw new Error(name + " leaks: " + output);
				source += "\nconst v" + count++ + ": " + name + " = " + output + ";";
			}
		}
		writeFileSync("check.ts", source);
		const faults = ts.getPreEmitDiagnostics(ts.createProgram(["check.ts"], options));
		for (const f of faults) console.log(ts.flattenDiagnosticMessageText(f.messageText, "\n"), source.slice(f.start, f.start + 80));
		console.log(count, "outputs,", faults.length, "faults");`)), filepath.Join(claudePackage(t), "sdk-tools.d.ts")}
	for _, name := range clientTools(t, "Output") {
		args = append(args, name+"Output="+toolOfType(name))
	}
	out, err := s.Program("node", args...).CombinedOutput()
	if t.Logf("%s", out); err != nil || !strings.HasSuffix(string(out), " outputs, 0 faults\n") {
		t.Fatal("a replacement is amiss: ", err)
	}
}
