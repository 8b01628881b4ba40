name: workspace
version: 1.0.0
kind: security
description: Keeps writes inside the workspace.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  allowed_paths: []
  allow_temp: false
  confine_reads: false
  agent_paths: # where clients keep their plans and memory
    - ~/.claude/plans/*.md
    - ~/.claude/projects/*/memory/**/*.md
    - ~/.claude/agent-memory/**/*.md
    - $CLAUDE_CONFIG_DIR/plans/*.md
    - $CLAUDE_CONFIG_DIR/projects/*/memory/**/*.md
    - $CLAUDE_CONFIG_DIR/agent-memory/**/*.md
path_params: [allowed_paths, agent_paths]
rules:
  write-outside: A file outside the workspace is written, moved, deleted or given other permissions.
  read-outside: With confine_reads, a file outside the workspace is read or listed.
  unknown-target: A file is changed whose place is only known at run time.
