package provenance_test

import data.provenance

test_a_target_is_named_with_where_it_appeared if {
	target := {"kind": "address", "value": "x@stranger.example", "seen_in": "mail/read (call 1)"}
	some finding in provenance.confirm with input as {"facts": {"unvouched": [target]}}
	finding.rule == "unvouched-target"
	contains(finding.message, "x@stranger.example")
	contains(finding.message, "first appeared in the result of mail/read (call 1)")
}

test_a_risky_command_is_held if {
	some finding in provenance.confirm with input as {"facts": {"unvouched": [{"kind": "risk", "value": "publish a package"}]}}
	finding.rule == "irreversible"
	contains(finding.message, "It would publish a package.")
}
