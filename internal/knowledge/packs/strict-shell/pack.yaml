name: strict-shell
version: 1.0.0
kind: security
description: Holds commands whose effect cannot be known before they run.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  trusted_programs: []
rules:
  unknown-command: A program, an argument or a redirection is only known at run time.
