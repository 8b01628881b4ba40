package team

deny contains {"rule": "no-push", "message": "a person pushes, after review"} if {
	some command in input.facts.commands
	command.program == "git"
	"push" in command.args
}
