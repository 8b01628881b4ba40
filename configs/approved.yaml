# For sensitive work: reading is free, and an operator confirms every other call.
mode: approved
packs: [baseline]
budget: {calls: 200, cost: 0.10}
approval:
  hold: 50s     # then the agent is told to repeat the call later
  timeout: 15m  # then the request lapses
  skip: ["@read-only"]
