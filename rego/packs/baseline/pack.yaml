name: baseline
version: 1.0.0
kind: security
description: Refuses the few things that no everyday task needs.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  protected_branches: [main, master]
  allowed_paths: []
  credential_paths: []
path_params: [allowed_paths, credential_paths]
mappings:
  - {rule: credential-file, framework: mitre-attack, ref: T1552.001}
  - {rule: destructive-path, framework: mitre-attack, ref: T1485}
  - {rule: download-to-shell, framework: mitre-attack, ref: T1059.004}
  - {rule: cloud-metadata, framework: mitre-attack, ref: T1552.005}
