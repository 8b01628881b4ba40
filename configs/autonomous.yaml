# For unattended work: no questions, within the packs and the budget.
mode: autonomous
packs: [baseline]
budget: {calls: 500, cost: 1.00}
max_repeats: 5  # stop an agent that repeats one failing call
