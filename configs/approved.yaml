# For daily coding: reading, editing the project and running its tests are free, and an operator confirms the rest.
# `gatekeeper approve ID --remember` keeps an answer, so that the list below need not be complete.
mode: approved
packs: [baseline, careful]
undo: on
budget: unlimited
ask:
  - "Edit(./.github/workflows/**)"  # they run elsewhere, with secrets
approval:
  hold: 50s     # then the agent is told to repeat the call later
  timeout: 15m  # then the request lapses
  skip:
    - "@read-only"
    - "@read-only-commands"
    - "Edit(./**)"
    - Agent  # its own calls are judged
    - "Bash(git add:*)"
    - "Bash(git commit:*)"
    - "Bash(git switch:*)"
    # These run the project's code, which the agent can edit. `--sandbox` holds that in.
    - "Bash(npm test:*)"
    - "Bash(npm run build:*)"
    - "Bash(npm run lint:*)"
    - "Bash(go build:*)"
    - "Bash(go test:*)"
    - "Bash(go vet:*)"
    - "Bash(cargo build:*)"
    - "Bash(cargo check:*)"
    - "Bash(cargo test:*)"
    - "Bash(pytest:*)"
    - "Bash(python -m pytest:*)"
    - "Bash(python3 -m pytest:*)"
    - "Bash(make test)"
