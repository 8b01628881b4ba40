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
rules:
  credential-file: A credential file is read, sent, moved or replaced.
  destructive-path: Something outside the project and the temporary folders is destroyed.
  destructive-command: A command stops or wrecks the machine.
  force-push: A protected branch is force-pushed or deleted.
  download-to-shell: Downloaded code is run unseen.
  cloud-metadata: A cloud metadata service is addressed.
  too-complex: The call is past a limit of the analysis.
