package config

import (
	"fmt"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
)

// Starter returns the starter policy for a mode, with other common settings as comments.
func Starter(mode enforce.Mode) string {
	var allow, skip string
	switch mode {
	case enforce.Restricted:
		allow = "# Only these tools run. Globs match TOOL or SERVER/TOOL.\nallow: [" + strings.Join(enforce.Stock(mode).Allow, ", ") + `, "@read-only"]` + "\n\n"
	case enforce.Approved:
		skip = "  # Every call but these is asked about.\n" + `  skip: ["@read-only", "@read-only-commands"]` + "\n"
	}
	return fmt.Sprintf(`# Try a change with "gatekeeper policy check". Running proxies reload this file.
mode: %s  # restricted, approved or autonomous

%s# baseline denies what no everyday task needs. careful asks about what cannot be taken back.
# Also built in: strict-shell, workspace, secrets, egress, sql-readonly, exfiltration.
# A path to a folder, a .rego file or a .programs file adds rules of your own.
packs: [baseline, careful]

# Save the project before each call that may change it, for "gatekeeper undo".
undo: on

approval:
  # Ask in the agent's own prompt where it has one, and otherwise in "gatekeeper pending".
  # Turn this off if a program, and not a person, answers your agent's prompts.
  elicit: true
%s
# Denied in every mode.
# deny: ["delete_*"]

# For one run, as in {calls: 500, cost: 1.00}. The cost is in dollars.
budget: unlimited
# prices: {web_search: 0.002}
# rates: [{tool: web_search, calls: 10, per: 1m}]

# Stop an agent that repeats one failing call.
max_repeats: 5

# What the journal holds of arguments and results: hashes, heads (their start, with secrets masked) or full.
record: {content: heads}

# Record what the policy would deny, and deny nothing.
# shadow: true
`, mode, allow, skip)
}
