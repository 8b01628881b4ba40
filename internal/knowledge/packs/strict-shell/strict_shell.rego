package strict_shell

confirm contains {"rule": "unknown-command", "message": message} if {
	some command in input.facts.commands
	command.dynamic
	not command.program in data.params.trusted_programs
	message := sprintf("What %s would do is only known once it runs. Spell out its arguments to go on without approval.", [name(command.program)])
}

confirm contains {"rule": "unknown-command", "message": message} if {
	some path in input.facts.paths
	path.dynamic
	path.program == ""
	message := "A redirection names a file that is only known once the command runs. Spell it out to go on without approval."
}

name(program) := "this command" if program in {"", "…"}

else := program
