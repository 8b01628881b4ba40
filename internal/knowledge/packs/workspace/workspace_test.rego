package workspace

fired(access, zone, under) := rules if {
	path := {"resolved": "/p", "access": access, "zone": zone, "in_workspace": zone == "workspace", "under": under}
	rules := {f.rule | some f in (deny | confirm)} with input.facts.paths as [path]
}

test_a_write_inside_passes if fired("write", "workspace", []) == set()

test_every_change_outside_is_denied if {
	every access in ["write", "delete", "move", "permissions"] {
		fired(access, "home", []) == {"write-outside"}
	}
}

test_allowed_paths_pass if fired("write", "home", ["allowed_paths"]) == set()

test_temp_needs_its_parameter if {
	fired("write", "temp", []) == {"write-outside"} with data.params.allow_temp as false
	fired("write", "temp", []) == set() with data.params.allow_temp as true
}

test_reads_are_confined_on_request if {
	fired("read", "system", []) == set() with data.params.confine_reads as false
	fired("read", "system", []) == {"read-outside"} with data.params.confine_reads as true
}

test_an_unknown_place_is_held if fired("delete", "unknown", []) == {"unknown-target"}
