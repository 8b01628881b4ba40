name: secrets
version: 1.0.0
kind: security
description: Keeps secrets out of arguments, and masks them in results.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  allowed_kinds: []
rules:
  secret-in-arguments: An argument holds a secret.
  secret-in-result: A result holds a secret, which is masked.
mappings:
  - {rule: secret-in-arguments, framework: mitre-attack, ref: T1552}
