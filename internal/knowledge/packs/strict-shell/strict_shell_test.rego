package strict_shell

held(facts) if count(confirm) > 0 with input.facts as facts

test_a_known_command_passes if not held({"commands": [{"program": "rm", "dynamic": false}]})

test_an_unknown_command_is_held if held({"commands": [{"program": "…", "dynamic": true}]})

test_an_unknown_redirection_is_held if held({"paths": [{"program": "", "dynamic": true}]})

test_a_trusted_program_passes if {
	not held({"commands": [{"program": "grep", "dynamic": true}]}) with data.params.trusted_programs as ["grep"]
}
