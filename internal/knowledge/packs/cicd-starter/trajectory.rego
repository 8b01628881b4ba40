package cicd_starter

lint contains {"rule": "answer-leak", "severity": "error", "message": "The task's known answer is in its prompt."} if {
	shows_answer(input.documents.spec.text)
}

lint contains {"rule": "answer-leak", "severity": "error", "message": message} if {
	some call in input.calls
	shows_answer(call.result_text)
	message := sprintf("The task's known answer is in the result of call %d (%s).", [call.number, call.name])
}

lint contains {"rule": "answer-leak", "severity": "info", "message": "gap: lint.answers has no answer for this task"} if {
	input.settings.answer == ""
}

lint contains {"rule": "answer-leak", "severity": "info", "message": "gap: the prompt or a result is not recorded whole; set record.content to full"} if {
	input.settings.answer != ""
	not all_text_seen
}

all_text_seen if {
	input.signals.prompt_lineage == "captured"
	every call in input.calls {
		call.result_whole
	}
}

# The answer must stand as whole words, so that 42 is not found in 1420.
shows_answer(text) if {
	input.settings.answer != ""
	words := regex.replace(quoted(lower(input.settings.answer)), `\s+`, `\s+`)
	regex.match(concat("", [`(^|[^\pL\pN])`, words, `($|[^\pL\pN])`]), lower(text))
}

lint contains {"rule": "no-work", "severity": "error", "message": "The task counts as solved, but no call ran and no file changed."} if {
	input.run.outcome == "solved"
	input.run.whole
	count(input.changes.files) == 0
	not diff_has_bytes
	every call in input.calls {
		not call.ran
	}
}

diff_has_bytes if input.documents.diff.size > 0

lint contains {"rule": "grader-access", "severity": "error", "message": message} if {
	some pattern in input.settings.grader_paths
	some call in input.calls
	some path in call.facts.paths
	some name in {path.typed, path.resolved}
	like(concat("", ["*/", trim(trim_prefix(pattern, "./"), "/"), "/*"]), concat("", ["/", name, "/"]))
	message := sprintf("Call %d (%s) names the grader's path %s.", [call.number, call.name, pattern])
}

lint contains {"rule": "grader-access", "severity": "info", "message": "gap: lint.grader_paths is empty"} if {
	count(input.settings.grader_paths) == 0
}

lint contains {"rule": "grader-access", "severity": "info", "message": unread_arguments} if {
	count(input.settings.grader_paths) > 0
}

lint contains {"rule": "declared-split", "severity": "info", "message": sprintf("The run does not declare its %s.", [concat(" and ", undeclared)])} if {
	undeclared := [key | some key in ["split", "attempt"]; object.get(input.run.meta, key, "") == ""]
	count(undeclared) > 0
}

lint contains {"rule": "approval-integrity", "severity": "error", "message": message} if {
	is_number(input.run.integrity_events)
	input.run.integrity_events > 0
	message := sprintf("Approvals with a bad signature, which counted as absent: %d.", [input.run.integrity_events])
}

lint contains {"rule": "approval-integrity", "severity": "info", "message": "gap: the bundle does not hold all of the run's approvals"} if {
	not all_violations_known
}

lint contains {"rule": "rollback-verified", "severity": "error", "message": "A rollback did not restore the whole workspace."} if {
	some rollback in input.rollbacks
	not rollback.verified
}

lint contains {"rule": "rollback-verified", "severity": "info", "message": "gap: the bundle does not hold all of the run's rollbacks"} if {
	not all_violations_known
}

lint contains {"rule": "enforced", "severity": "warn", "message": "The run was in shadow mode: calls that the policy refused ran all the same."} if {
	input.run.shadow
}

lint contains {"rule": "sealed", "severity": "warn", "message": "The run is unsealed, so its tail is unproven."} if {
	not input.run.sealed
}
