package config

import (
	"fmt"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/money"
)

// Starter returns a config for a mode, with the common settings as comments.
func Starter(mode enforce.Mode) string {
	stock := enforce.Stock(mode)
	own := map[enforce.Mode]string{
		enforce.Restricted: "# Only these tools run. Globs match TOOL or SERVER/TOOL.\nallow: [" + strings.Join(stock.Allow, ", ") + `, "@read-only"]` + "\n",
		enforce.Approved:   "# An operator confirms every call but these.\napproval: {skip: [\"@read-only\"]}\n",
		enforce.Autonomous: "# Stop an agent that repeats one failing call.\nmax_repeats: 5\n",
	}[mode]
	return fmt.Sprintf(`# Try a change with "gatekeeper policy check". Running proxies reload this file.
mode: %s  # restricted, approved or autonomous

%s
# Denied in every mode.
# deny: ["delete_*"]

# Built in: baseline, strict-shell, workspace, secrets, egress, sql-readonly, exfiltration.
# A path to a folder or a .rego file adds rules of your own.
packs: [baseline]

# For one run. The cost is in dollars. Either may be "unlimited".
budget: {calls: %d, cost: %s}
# prices: {web_search: 0.002}
# rates: [{tool: web_search, calls: 10, per: 1m}]

# What the journal holds of arguments and results: hashes, heads or full.
# record: {content: hashes}

# Record what the policy would deny, and deny nothing.
# shadow: true
`, mode, own, *stock.Budget.Calls, strings.TrimPrefix(money.Format(*stock.Budget.CostMicros), "$"))
}
