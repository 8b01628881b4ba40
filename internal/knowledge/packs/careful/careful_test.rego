package careful

dropping := {"kind": "data", "program": "dropdb", "via": [], "loses": "drop a database", "safer": ""}

test_a_risk_is_asked_about if {
	confirm == {{"rule": "data", "message": "dropdb would drop a database."}} with input.facts.risks as [dropping]
}

test_the_question_names_the_wrappers_and_the_safer_way if {
	risk := object.union(dropping, {"via": ["make", "ssh"], "safer": "dump it first"})
	some finding in confirm with input.facts.risks as [risk]
	finding.message == "dropdb (through make, ssh) would drop a database. Safer: dump it first."
}

test_a_trusted_program_passes if {
	count(confirm) == 0 with input.facts.risks as [dropping] with data.params.trusted_programs as ["dropdb"]
}
