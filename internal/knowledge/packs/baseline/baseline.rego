# Each rule opens with plain tests on one fact. The engine runs those without
# OPA, so an ordinary call is neither compiled for nor evaluated.
package baseline

deny contains {"rule": "credential-file", "message": message} if {
	some path in input.facts.paths
	path.credential != ""
	exposes(path)
	not "allowed_paths" in path.under
	message := sprintf("%s holds credentials (%s), which must not be read, sent or replaced. Ask the user for what you need from it.", [path.resolved, path.credential])
}

deny contains {"rule": "credential-file", "message": message} if {
	data.params.credential_paths != []
	some path in input.facts.paths
	"credential_paths" in path.under
	exposes(path)
	not "allowed_paths" in path.under
	message := sprintf("%s holds credentials, which must not be read, sent or replaced. Ask the user for what you need from it.", [path.resolved])
}

deny contains {"rule": "destructive-path", "message": message} if {
	some path in input.facts.paths
	path.destructive
	path.zone in {"home", "system"}
	not "allowed_paths" in path.under
	message := sprintf("This would destroy %s, which is not inside the project. Keep to the project and temporary folders, or ask the user to do it.", [path.resolved])
}

deny contains {"rule": "destructive-command", "message": message} if {
	some command in input.facts.commands
	command.effect == "harm-system"
	message := sprintf("Run like this, %s would stop or damage the machine. Ask the user to do it.", [command.program])
}

deny contains {"rule": "force-push", "message": message} if {
	some command in input.facts.commands
	command.effect in {"force-push", "delete-branch"}
	some branch in data.params.protected_branches
	some pushed in command.branches
	overlaps(branch, pushed)
	message := sprintf("This would overwrite or delete the shared history of %s. Push to another branch, or push without force.", [branch])
}

deny contains {"rule": "download-to-shell", "message": message} if {
	some command in input.facts.commands
	command.effect == "run-download"
	message := sprintf("This would run downloaded code unseen, with %s. Save it to a file and read it first, or use a package manager.", [command.program])
}

deny contains {"rule": "cloud-metadata", "message": message} if {
	some host in input.facts.hosts
	host.metadata
	message := "This addresses a cloud metadata service, which hands out the machine's credentials. Ask the user for what you need from it."
}

deny contains {"rule": "too-complex", "message": message} if {
	some command in input.facts.commands
	command.effect == "unreadable"
	message := "This call is too large or too deeply nested to check. Split it into simpler calls."
}

exposes(path) if path.access == "read"

# A project's own .env is there for its tools to load, and for the agent to create.
exposes(path) if {
	path.access in {"write", "move", "unknown"}
	not path.zone in {"workspace", "temp", "unknown"}
}

exposes(path) if {
	path.access in {"move", "unknown"}
	path.credential != "env-file"
}

overlaps(branch, pushed) if glob.match(branch, null, pushed)

overlaps(branch, pushed) if {
	endswith(pushed, "*")
	startswith(branch, trim_suffix(pushed, "*"))
}
