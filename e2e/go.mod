module github.com/gatekeeper/gatekeeper/e2e

go 1.26.0
