// Gatekeeper stands between an AI agent and its tools. It judges each call,
// records it in a signed journal, and traces it. Run "gatekeeper demo" to see it.
package main

import (
	"os"

	"github.com/gatekeeper/gatekeeper/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) }
