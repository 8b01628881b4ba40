package exfiltration

label contains {"rule": "untrusted-content", "label": "untrusted", "message": "The run has read content that an outsider could have written."} if untrusted

label contains {"rule": "private-data", "label": "private", "message": "The run has read private data."} if private

confirm contains {"rule": "outbound-after-exposure", "message": message} if {
	"untrusted" in input.run.labels
	exposed
	outbound
	message := "This run has read both untrusted content and private data, so a call that could send data out needs approval."
}

exposed if "private" in input.run.labels

# One call can read a file and send it.
exposed if reads_a_file

untrusted if reaches_out(data.params.untrusted_tools)

private if is_tool(data.params.private_tools)

private if reads_a_file

private if count(input.facts.result_secrets) > 0

outbound if reaches_out(data.params.outbound_tools)

outbound if {
	some command in input.facts.commands
	sends(command)
}

# Each of these tools of Claude Code both reads from a hosted service and writes to it.
outbound if {
	input.tool in {"Artifact", "Projects", "RemoteTrigger"}
	not fetches
	not looks_up
}

untrusted if fetches

private if {
	input.tool == "Projects"
	fetches
}

fetches if {
	input.tool == "Artifact"
	input.args.action in {"read", "read_asset"}
}

fetches if {
	input.tool == "Projects"
	input.args.method in {"project_read", "project_search", "project_memory_read"}
}

fetches if {
	input.tool == "RemoteTrigger"
	input.args.action == "get_run_log"
}

looks_up if {
	input.tool in {"Artifact", "RemoteTrigger"}
	input.args.action in {"list", "list_types", "list_assets", "list_runs", "get", "status"}
}

looks_up if {
	input.tool == "Projects"
	input.args.method in {"project_info", "project_memory_list"}
}

sends(command) if command.program in data.params.outbound_programs

sends(command) if count(command.branches) > 0

sends(command) if {
	command.program in {"npm", "pnpm", "yarn", "cargo", "twine", "gem", "docker", "podman"}
	command.args[0] in {"publish", "push", "upload"}
}

reads_a_file if {
	some path in input.facts.paths
	path.access == "read"
}

reaches_out(_) if {
	some host in input.facts.hosts
	not trusted(host)
}

# Where a call names its hosts, they decide. Otherwise the tool's name or hint does.
reaches_out(tools) if {
	count(input.facts.hosts) == 0
	is_open(tools)
}

is_open(tools) if is_tool(tools)

is_open(_) if input.annotations.openWorldHint == true

is_tool(patterns) if {
	some pattern in patterns
	glob.match(lower(pattern), null, name_for(pattern))
}

name_for(pattern) := lower(concat("/", [input.server, input.tool])) if contains(pattern, "/")

else := lower(input.tool)

trusted(host) if host.class == "loopback"

trusted(host) if {
	host.class != "unknown"
	some pattern in data.params.trusted_hosts
	glob.match(lower(pattern), null, host.name)
}
