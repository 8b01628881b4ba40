package exfiltration

call(tool, facts, labels) := {
	"server": "s", "tool": tool, "annotations": {}, "run": {"labels": labels},
	"facts": object.union({"paths": [], "commands": [], "hosts": [], "result_secrets": []}, facts),
}

labels_of(tool, facts) := labels if labels := {l.label | some l in label} with input as call(tool, facts, [])

held(tool, facts, labels) if count(confirm) > 0 with input as call(tool, facts, labels)

web := {"hosts": [{"name": "example.com", "class": "public"}]}

file := {"paths": [{"access": "read"}]}

both := ["private", "untrusted"]

test_labels if {
	labels_of("Bash", web) == {"untrusted"}
	labels_of("get_issue_comments", {}) == {"untrusted"}
	labels_of("Read", file) == {"private"}
	labels_of("echo", {"result_secrets": [{"kind": "jwt"}]}) == {"private"}
	labels_of("read_email", {}) == {"untrusted", "private"}
	labels_of("fetch", {"hosts": [{"name": "localhost", "class": "loopback"}]}) == set()
	labels_of("echo", {}) == set()
}

test_outbound_calls_are_held_with_both_labels if {
	held("WebFetch", web, both)
	held("send_email", {}, both)
	held("slack_post_message", {}, both)
	held("Bash", {"commands": [{"program": "git", "branches": ["topic"]}]}, both)
}

test_one_label_is_not_enough if {
	not held("WebFetch", web, ["untrusted"])
	not held("WebFetch", web, ["private"])
}

test_reading_and_sending_at_once if held("Bash", object.union(web, file), ["untrusted"])

test_local_calls_pass if {
	not held("Read", file, both)
	not held("Bash", {"commands": [{"program": "go", "args": ["test"], "branches": []}]}, both)
}

test_trusted_hosts_pass if not held("WebFetch", web, both) with data.params.trusted_hosts as ["example.com"]
