package secrets

found := [{"kind": "github-token", "arg": "body"}]

test_a_secret_in_an_argument_is_denied if {
	count(deny) == 1 with input.facts.secrets as found with data.params.allowed_kinds as []
}

test_an_allowed_kind_passes if {
	count(deny) == 0 with input.facts.secrets as found with data.params.allowed_kinds as ["github-token"]
}

test_only_a_result_with_a_secret_is_redacted if {
	count(redact) == 1 with input.facts.result_secrets as found
	count(redact) == 0 with input.facts.result_secrets as []
}
