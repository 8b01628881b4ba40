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

hosted(tool, args) := object.union(call(tool, {}, both), {"args": args})

test_hosted_tools_are_held_when_they_send if {
	every c in [
		hosted("Artifact", {}), hosted("Artifact", {"action": "upload_asset"}), hosted("Projects", {"method": "project_write"}),
		hosted("Projects", {"method": "project_write", "action": "list"}), hosted("RemoteTrigger", {"action": "create"}),
	] {
		count(confirm) == 1 with input as c
	}
	every c in [hosted("Artifact", {"action": "list"}), hosted("Projects", {"method": "project_read"}), hosted("RemoteTrigger", {"action": "get"})] {
		count(confirm) == 0 with input as c
	}
}

test_hosted_tools_label_what_they_read if {
	{l.label | some l in label} == {"untrusted", "private"} with input as hosted("Projects", {"method": "project_search"})
	{l.label | some l in label} == {"untrusted"} with input as hosted("RemoteTrigger", {"action": "get_run_log"})
}
