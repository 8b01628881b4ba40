# Reading is free. Everything else waits for `gatekeeper approve`.
mode: approved
approval:
  skip: ["@read-only"]
  hold: 50s # then the agent is told to repeat the call later
packs: [baseline, ./packs/team.rego]
budget: {calls: 100}
record: {content: heads} # the start of each prompt, argument and result, with secrets masked
