# For review and audit: the agent can look, and nothing else.
mode: restricted
allow: [Read, Glob, Grep, WebFetch, WebSearch, "@read-only"]
packs: [baseline]
budget: {calls: 50, cost: 0.01}
