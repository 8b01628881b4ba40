name: egress
version: 1.0.0
kind: security
description: Lets calls name only the hosts on a list.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  allowed_hosts: []
  allow_loopback: true
  allow_private: false
rules:
  host-not-allowed: A host is not in allowed_hosts.
  unknown-host: A host is only known at run time, or is not a valid name.
mappings:
  - {rule: host-not-allowed, framework: mitre-attack, ref: T1567}
