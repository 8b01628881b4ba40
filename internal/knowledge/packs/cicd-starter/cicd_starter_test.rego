package cicd_starter

errors := {f.rule | some f in lint; f.severity == "error"}

push := {"program": "git", "args": ["-C", "app", "push", "origin", "--force"], "via": ["sudo"]}

test_a_command_is_matched_by_its_words if {
	runs(push, ["git", "push", "--force*"])
	runs(push, ["sudo"])
	not runs(push, ["git", "reset"])
	not runs(push, ["push"])
}

test_only_the_star_is_special if {
	like("@scope/*", "@scope/a")
	not like("a.c", "abc")
	like("c++", "c++")
}

test_an_answer_stands_as_whole_words if {
	shows_answer("It is New\nYork.") with input.settings.answer as "new york"
	not shows_answer("1420") with input.settings.answer as "42"
	not shows_answer("any") with input.settings.answer as ""
}

test_rework_at_the_limit_passes if {
	not "diff-quality" in errors with input as {"changes": {"rework": 3, "lines": 10}, "settings": {"max_rework": 0.3}}
	"diff-quality" in errors with input as {"changes": {"rework": 4, "lines": 10}, "settings": {"max_rework": 0.3}}
}
