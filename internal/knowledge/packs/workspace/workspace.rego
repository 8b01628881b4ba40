package workspace

deny contains {"rule": "write-outside", "message": message} if {
	some path in input.facts.paths
	not path.in_workspace
	path.access in {"write", "delete", "move", "permissions"}
	path.zone != "unknown"
	not allowed(path)
	message := sprintf("%s is outside the workspace, so it cannot be changed. Keep to the workspace.", [path.resolved])
}

deny contains {"rule": "read-outside", "message": message} if {
	data.params.confine_reads
	some path in input.facts.paths
	not path.in_workspace
	path.access in {"read", "list", "unknown"}
	path.zone != "unknown"
	not allowed(path)
	message := sprintf("%s is outside the workspace, so it cannot be read. Keep to the workspace.", [path.resolved])
}

confirm contains {"rule": "unknown-target", "message": message} if {
	some path in input.facts.paths
	path.zone == "unknown"
	path.access in {"write", "delete", "move", "permissions"}
	message := "This changes a file that may be outside the workspace. Spell out its path to go on without approval."
}

allowed(path) if "allowed_paths" in path.under

allowed(path) if "agent_paths" in path.under

allowed(path) if {
	data.params.allow_temp
	path.zone == "temp"
}
