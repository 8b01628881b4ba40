version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # The layers of docs/architecture.md.
      rules:
        witness:
          files: ["**/recorder/witness/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd]
        recorder:
          files: ["**/recorder/**", "!$test"]
          deny:
            - {pkg: github.com/gatekeeper/gatekeeper/enforce, desc: recorder is the lowest layer}
            - {pkg: github.com/gatekeeper/gatekeeper/rego, desc: recorder is the lowest layer}
            - {pkg: github.com/gatekeeper/gatekeeper/proxy, desc: recorder is the lowest layer}
            - {pkg: github.com/gatekeeper/gatekeeper/otelbridge, desc: recorder is the lowest layer}
            - {pkg: github.com/gatekeeper/gatekeeper/internal/otel, desc: recorder is the lowest layer}
        rego:
          files: ["**/rego/**", "!$test"]
          deny:
            - {pkg: github.com/gatekeeper/gatekeeper/enforce, desc: rego knows only packs}
            - {pkg: github.com/gatekeeper/gatekeeper/recorder, desc: rego knows only packs}
            - {pkg: github.com/gatekeeper/gatekeeper/proxy, desc: rego knows only packs}
            - {pkg: github.com/gatekeeper/gatekeeper/otelbridge, desc: rego knows only packs}
            - {pkg: github.com/gatekeeper/gatekeeper/internal/otel, desc: rego knows only packs}
        enforce:
          files: ["**/enforce/**", "!$test"]
          deny:
            - {pkg: github.com/gatekeeper/gatekeeper/proxy, desc: the gate knows no transport}
            - {pkg: github.com/gatekeeper/gatekeeper/otelbridge, desc: the gate knows no telemetry}
            - {pkg: github.com/gatekeeper/gatekeeper/internal/otel, desc: the gate knows no telemetry}
            - {pkg: github.com/mark3labs/mcp-go, desc: the gate knows nothing of MCP}
            - {pkg: net/http, desc: the gate knows nothing of HTTP}
        otelbridge:
          files: ["**/otelbridge/**", "**/internal/otel/**", "!$test"]
          deny:
            - {pkg: github.com/gatekeeper/gatekeeper/enforce, desc: spans are a view of the journal}
            - {pkg: github.com/gatekeeper/gatekeeper/rego, desc: spans are a view of the journal}
            - {pkg: github.com/gatekeeper/gatekeeper/proxy, desc: spans are a view of the journal}
        proxy:
          files: ["${base-path}/proxy/**", "**/internal/door/hook/**", "!$test"]
          deny:
            - {pkg: github.com/gatekeeper/gatekeeper/rego, desc: the proxy decides nothing}
            - {pkg: github.com/gatekeeper/gatekeeper/otelbridge, desc: tracing is passed in}
            - {pkg: github.com/gatekeeper/gatekeeper/internal/otel, desc: tracing is passed in}
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

run:
  allow-serial-runners: true
