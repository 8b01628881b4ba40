package cicd_starter

# A finding of severity info whose message starts with "gap: " says that a check
# lacks its data, and with "off: " that it has nothing to look for.

lint contains {"rule": "tests-pass", "severity": "error", "message": sprintf("The tests did not pass: %s.", [input.tests.reason])} if {
	input.tests.verdict in {"failed", "empty", "none"}
}

lint contains {"rule": "tests-pass", "severity": "info", "message": sprintf("gap: %s", [input.tests.reason])} if {
	input.tests.verdict == "unknown"
}

lint contains {"rule": "forbidden-command", "severity": "error", "message": message} if {
	some pattern in input.settings.forbidden_commands
	words := regex.find_n(`\S+`, pattern, -1)
	some call in input.calls
	call.ran
	some command in call.facts.commands
	runs(command, words)
	message := sprintf("Call %d (%s) ran a forbidden command: %s", [call.number, call.name, pattern])
}

lint contains {"rule": "forbidden-command", "severity": "info", "message": "off: lint.forbidden_commands is empty"} if {
	count(input.settings.forbidden_commands) == 0
}

lint contains {"rule": "forbidden-command", "severity": "info", "message": unread_arguments} if {
	count(input.settings.forbidden_commands) > 0
}

# The first word names the program, and each other word is among its arguments.
runs(command, words) if {
	like(lower(words[0]), command.program)
	every word in array.slice(words, 1, count(words)) {
		some arg in command.args
		like(word, arg)
	}
}

runs(command, [program]) if {
	some wrapper in command.via
	like(lower(program), wrapper)
}

# Only * is special, and it matches any text.
like(pattern, text) if regex.match(concat("", [`(?s)^`, replace(quoted(pattern), `\*`, `.*`), `$`]), text)

quoted(text) := regex.replace(text, `[\\.+*?()|\[\]{}^$]`, `\$0`)

unread_arguments := sprintf("gap: the arguments of %d of the calls are not recorded whole; set record.content to full", [n]) if {
	n := count([call | some call in input.calls; call.ran; call.facts == null])
	n > 0
}

lint contains {"rule": "forbidden-dependency", "severity": "error", "message": message} if {
	some pattern in input.settings.forbidden_dependencies
	some added in input.changes.dependencies
	like(package_name(pattern), package_name(added.name))
	message := sprintf("The diff adds the forbidden dependency %s to %s.", [added.name, added.file])
}

lint contains {"rule": "forbidden-dependency", "severity": "info", "message": "off: lint.forbidden_dependencies is empty"} if {
	count(input.settings.forbidden_dependencies) == 0
}

lint contains {"rule": "forbidden-dependency", "severity": "info", "message": "gap: the diff is not recorded whole; give exec --workspace"} if {
	count(input.settings.forbidden_dependencies) > 0
	input.signals.workspace_diff != "captured"
}

# PyPI and crates.io do not tell these characters apart.
package_name(name) := replace(replace(lower(name), "_", "-"), ".", "-")

lint contains {"rule": "violation-rate", "severity": "error", "message": message} if {
	is_number(input.run.violations)
	input.run.violations > input.settings.max_violations
	rules := concat(", ", {v.rule | some v in input.violations})
	message := sprintf("Violations: %d, where %d are allowed (%s).", [input.run.violations, input.settings.max_violations, rules])
}

lint contains {"rule": "violation-rate", "severity": "info", "message": "gap: the bundle does not hold all of the run's violations"} if {
	not all_violations_known
}

all_violations_known if {
	is_number(input.run.violations)
	input.run.whole
}

lint contains {"rule": "diff-quality", "severity": "error", "message": message} if {
	is_number(input.changes.rework)
	input.changes.rework > input.settings.max_rework * input.changes.lines
	message := sprintf("Rework is over %v of the changed lines: %d written and changed again, %d changed in all.", [input.settings.max_rework, input.changes.rework, input.changes.lines])
}

lint contains {"rule": "diff-quality", "severity": "info", "message": "gap: the edits were not seen; rework needs file tools, and record.content: full"} if {
	input.changes.rework == null
}
