# A small company's service. docs/deployment.md and docs/teams.md explain each key.
store: ${DATABASE_URL}

# Nothing below, and no flag, drops these.
required:
  packs:
    - baseline
    - {use: careful, shadow: true} # on trial: `gatekeeper calls --rule` shows whom it would stop
  deny: ["*/delete_repository"]

mode: approved
approval: {skip: ["@read-only"], by_others: true}
caller_budgets:
  - {calls: 5000, cost: 20, per: 1d}

# People are in the groups that their tokens claim.
groups:
  data:
    policy: {packs: [sql-readonly]}
  web:
    policy: {deny: ["issues/merge_*"]}
    servers:
      issues: {headers: {Authorization: "Bearer ${WEB_ISSUES_TOKEN}"}}

callers:
  ci:
    token: "sha256:0000000000000000000000000000000000000000000000000000000000000001" # from `gatekeeper token ci`
    groups: [web]
    policy: {mode: autonomous}
    servers:
      issues: {headers: {Authorization: "Bearer ${CI_ISSUES_TOKEN}"}}

servers:
  issues:
    url: https://issues.example.com/mcp
    headers: {Authorization: "Bearer ${ISSUES_TOKEN}"} # for callers with none of their own
    caller_header: X-Forwarded-User
  wiki:
    url: https://wiki.example.com/mcp
    identity: login # each caller runs `gatekeeper login wiki --remote URL`
  warehouse:
    url: https://warehouse.example.com/mcp
    groups: [data]
    identity: exchange
    oauth: {client_id: gatekeeper, client_secret: "${EXCHANGE_SECRET}", audience: warehouse}

serve:
  listen: 0.0.0.0:8750
  hosts: [gatekeeper.example.com]
  metrics: {listen: "127.0.0.1:9750"}

auth:
  url: https://gatekeeper.example.com:8750
  tls: {cert: tls/cert.pem, key: tls/key.pem}
  oidc:
    issuer: https://id.example.com
    scopes: [tools]
    claim: email

console:
  url: https://console.example.com
  oidc:
    client_id: gatekeeper-console
    client_secret: ${CONSOLE_SECRET}
    operators: {security: "*", data-leads: [data], web-leads: [web]}
