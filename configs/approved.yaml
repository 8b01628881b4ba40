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
    - "Bash(git checkout -b:*)"
    # These run the project's code or take its settings, which the agent can edit. `--sandbox` holds that in.
    - "Bash(make test)"
    - "Bash(make build)"
    - "Bash(make lint)"
    - "Bash(pytest:*)"
    - "Bash(python -m pytest:*)"
    - "Bash(python3 -m pytest:*)"
    # Go
    - "Bash(go build:*)"
    - "Bash(go test:*)"
    - "Bash(go vet:*)"
    - "Bash(go fmt:*)"
    - "Bash(go list:*)"
    - "Bash(go doc:*)"
    - "Bash(go env:*)"
    - "Bash(go version)"
    - "Bash(go mod tidy)"
    - "Bash(go tool cover:*)"
    - "Bash(gofmt:*)"
    - "Bash(golangci-lint run:*)"
    # JavaScript
    - "Bash(npm test:*)"
    - "Bash(npm run test*)"
    - "Bash(npm run build:*)"
    - "Bash(npm run lint:*)"
    - "Bash(npm run typecheck:*)"
    - "Bash(npm ls:*)"
    - "Bash(npm --version)"
    - "Bash(node --version)"
    - "Bash(pnpm test:*)"
    - "Bash(pnpm build:*)"
    - "Bash(pnpm lint:*)"
    - "Bash(yarn test:*)"
    - "Bash(yarn build:*)"
    - "Bash(yarn lint:*)"
    - "Bash(npx tsc:*)"
    - "Bash(npx jest:*)"
    - "Bash(npx vitest:*)"
    - "Bash(npx eslint:*)"
    - "Bash(npx prettier:*)"
    # Rust
    - "Bash(cargo build:*)"
    - "Bash(cargo check:*)"
    - "Bash(cargo test:*)"
    - "Bash(cargo clippy:*)"
    - "Bash(cargo fmt:*)"
    - "Bash(cargo doc:*)"
    - "Bash(cargo tree:*)"
    - "Bash(cargo --version)"
    - "Bash(rustc --version)"
