package egress

passes(name, class) if {
	params := {"allowed_hosts": ["Example.com", "*.example.org", "10.1.0.0/16", "db:5432"], "allow_loopback": true, "allow_private": false}
	count(deny) == 0 with data.params as params with input.facts.hosts as [{"name": name, "class": class, "port": 5432, "metadata": false}]
}

test_listed_hosts_pass if {
	passes("example.com", "public")
	passes("a.b.example.org", "public")
	passes("10.1.2.3", "private")
	passes("db", "private")
	passes("localhost", "loopback")
}

test_look_alikes_are_denied if {
	not passes("a.example.com", "public")
	not passes("example.com.example.net", "public")
	not passes("badexample.org", "public")
	not passes("10.2.0.1", "private")
	not passes("256.1.1.1", "public")
}

test_an_unknown_host_is_denied if not passes("….example.org", "unknown")
