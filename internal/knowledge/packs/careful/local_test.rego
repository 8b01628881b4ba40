package careful

test_a_local_loss_is_asked_about if {
	confirm == {{"rule": "local-loss", "message": "This would destroy notes.txt."}} with input.facts.losses as [{"message": "This would destroy notes.txt."}]
}

test_a_call_that_loses_nothing_passes if {
	count(confirm) == 0 with input.facts.losses as []
}
