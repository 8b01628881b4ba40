name: careful
version: 1.0.0
kind: security
description: Asks before what cannot be taken back.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  trusted_programs: []
mappings:
  - {rule: data, framework: mitre-attack, ref: T1485}
  - {rule: credentials, framework: mitre-attack, ref: T1552}
  - {rule: startup, framework: mitre-attack, ref: T1543}
rules:
  data: Stored data is dropped, emptied or overwritten.
  infrastructure: Something is deleted or applied in a cloud, a cluster or infrastructure code.
  volumes: A container's volume is removed.
  publish: Something is published or deployed.
  repository: A hosted repository or its shared history is deleted, or made public.
  credentials: A credential from a tool's store or the environment is printed or sent.
  startup: A start-up file, a scheduled job or a service is changed.
  system: A machine is harmed in a way that other rules do not see.
  destructive: An unknown program or tool is told to delete or destroy.
  local-loss: Work on this machine is destroyed, and neither git nor a checkpoint holds it.
  unread: A script is past a limit of the analysis.
