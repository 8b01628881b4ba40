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
path_params: [allowed_paths]
rules:
  write-outside: A file outside the workspace is written, moved, deleted or given other permissions.
  read-outside: With confine_reads, a file outside the workspace is read or listed.
  unknown-target: A file is changed whose place is only known at run time.
