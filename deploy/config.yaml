# A team service. docs/deployment.md explains each key.
store: ${DATABASE_URL}

mode: approved
approval: {skip: ["@read-only"]}
caller_budgets:
  - {calls: 5000, cost: 20, per: 1d}

serve:
  listen: 0.0.0.0:8750
  hosts: [gatekeeper.example.com]

auth:
  url: https://gatekeeper.example.com:8750
  tls: {cert: tls/cert.pem, key: tls/key.pem}
  oidc:
    issuer: https://id.example.com
    scopes: [tools]

servers:
  issues:
    url: https://issues.example.com/mcp
    headers: {Authorization: "Bearer ${ISSUES_TOKEN}"}
