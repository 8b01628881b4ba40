package baseline

fired(facts) := {f.rule | some f in deny with input.facts as facts}

on_path(fields) := fired({"paths": [object.union({"resolved": "/p", "access": "read", "zone": "home", "credential": "", "destructive": false, "under": []}, fields)]})

on_command(effect, branches) := fired({"commands": [{"program": "x", "effect": effect, "branches": branches}]})

test_reading_a_key_is_denied if on_path({"credential": "ssh-key"}) == {"credential-file"}

test_listing_or_using_a_key_passes if {
	on_path({"credential": "ssh-key", "access": "list"}) == set()
	on_path({"credential": "ssh-key", "access": "use"}) == set()
}

test_the_projects_env_file_may_be_written_but_not_read if {
	on_path({"credential": "env-file", "zone": "workspace", "access": "write"}) == set()
	on_path({"credential": "env-file", "zone": "workspace"}) == {"credential-file"}
}

test_allowed_paths_pass if on_path({"credential": "ssh-key", "destructive": true, "under": ["allowed_paths"]}) == set()

test_credential_paths_add_to_the_list if {
	on_path({"under": ["credential_paths"]}) == {"credential-file"} with data.params.credential_paths as ["/p"]
}

test_destruction_goes_by_zone if {
	every zone in ["home", "system"] {
		on_path({"destructive": true, "zone": zone}) == {"destructive-path"}
	}
	every zone in ["workspace", "temp", "unknown"] {
		on_path({"destructive": true, "zone": zone}) == set()
	}
}

test_only_protected_branches_are_guarded if {
	on_command("force-push", ["main"]) == {"force-push"} with data.params.protected_branches as ["main"]
	on_command("delete-branch", ["*"]) == {"force-push"} with data.params.protected_branches as ["main"]
	on_command("force-push", ["main-menu"]) == set() with data.params.protected_branches as ["main"]
	on_command("", ["main"]) == set()
}

test_effects if {
	on_command("run-download", []) == {"download-to-shell"}
	on_command("harm-system", []) == {"destructive-command"}
	on_command("unreadable", []) == {"too-complex"}
}

test_metadata if {
	fired({"hosts": [{"metadata": true}]}) == {"cloud-metadata"}
	fired({"hosts": [{"metadata": false}]}) == set()
}
