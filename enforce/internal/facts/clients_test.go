package facts

import "testing"

func TestClientsOwnTools(t *testing.T) {
	env := newEnv(t)
	t.Setenv("CLAUDE_CONFIG_DIR", env.Home+"/work")
	write(t, env.Workspace+"/api/deep/.env.local", "A=1")
	for _, tc := range [][3]string{
		{"workspace", `@Write {"file_path":"<home>/.claude/plans/a.md"}`, "allow"},
		{"workspace", `@Edit {"file_path":"<home>/.claude/projects/-site/memory/MEMORY.md"}`, "allow"},
		{"workspace", `@Write {"file_path":"<home>/work/plans/a.md"}`, "allow"},
		{"workspace", `@Write {"file_path":"<home>/.claude/plans/../CLAUDE.md"}`, "write-outside"},
		{"workspace", `@Write {"file_path":"<home>/.claude/projects/-site/a.jsonl"}`, "write-outside"},
		{"workspace", `ln -s ~ ~/.claude/plans`, "write-outside"},
		{"strict-shell", `@Workflow {"script":"export const meta = {name: 'a'}; await agent('x')"}`, "allow"},
		{"baseline", "@Workflow {\"script\":\"await agent(`rm -rf ~`)\",\"args\":{\"command\":\"shutdown\"}}", "allow"},
		{"baseline", `@run_workflow {"script":"rm -rf ~"}`, "destructive-path"},
		{"baseline", `@Artifact {"file_path":".env"}`, "credential-file"},
		{"baseline", `@Projects {"method":"project_write","path":"a","local_path":".env"}`, "credential-file"},
		{"baseline", `@Grep {"pattern":"A","glob":"*.local"}`, "credential-file"},
		{"baseline", `@Grep {"pattern":"A","glob":"*.local","path":"src"}`, "allow"},
	} {
		if got := verdict(t, loadPack(t, tc[0], ""), env, tc[1]); got != tc[2] {
			t.Errorf("%s, %s: got %s, want %s", tc[0], tc[1], got, tc[2])
		}
	}
}
