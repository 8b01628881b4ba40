package provenance_test

import data.provenance

test_a_target_is_named_with_where_it_appeared if {
	target := {"kind": "address", "value": "x@stranger.example", "seen_in": "mail/read (call 1)"}
	some finding in provenance.confirm with input as {"facts": {"unvouched": [target]}}
	finding.rule == "unvouched-target"
	contains(finding.message, "x@stranger.example")
	contains(finding.message, "first appeared in the result of mail/read (call 1)")
}

risky := {"risks": [{"kind": "publish", "loses": "publish a package"}], "commands": [{"program": "npm"}]}

test_a_risky_command_is_held_after_foreign_content if {
	some finding in provenance.confirm with input as {"facts": risky, "run": {"labels": ["foreign-content"]}}
	finding.rule == "irreversible"
}

test_a_risky_command_passes_before_it if {
	count(provenance.confirm) == 0 with input as {"facts": risky, "run": {"labels": []}}
}
