package egress

# A message leaves the host out, as its name can carry data.
deny contains {"rule": "host-not-allowed", "message": message} if {
	some host in input.facts.hosts
	host.class != "unknown"
	not allowed(host)
	message := "This call names a host that is not allowed. Use another source, or ask the user to add it to the egress pack's allowed_hosts."
}

deny contains {"rule": "unknown-host", "message": message} if {
	some host in input.facts.hosts
	host.class == "unknown"
	message := "This call names a host that cannot be checked before it runs. Spell out the address."
}

allowed(host) if {
	data.params.allow_loopback
	host.class == "loopback"
}

allowed(host) if {
	data.params.allow_private
	host.class == "private"
	not host.metadata
}

allowed(host) if {
	some entry in data.params.allowed_hosts
	matches(trim_suffix(lower(entry), "."), host)
}

matches(entry, host) if entry in {host.name, sprintf("%s:%d", [host.name, host.port])}

matches(entry, host) if {
	startswith(entry, "*")
	endswith(host.name, trim_left(entry, "*"))
}

matches(entry, host) if {
	net.cidr_is_valid(entry)
	regex.match(`^(\d+\.){3}\d+$|:`, host.name)
	net.cidr_is_valid(sprintf("%s/32", [host.name]))
	net.cidr_contains(entry, host.name)
}
