# The gate fills in input.facts.unvouched, and only in a run that has read what
# others may have written. It also gives that run the label foreign-content.
package provenance

confirm contains {"rule": "unvouched-target", "message": message} if {
	some target in input.facts.unvouched
	target.kind in {"address", "site", "account", "name"}
	message := concat("", [
		sprintf("Nothing vouches for the %s %s: not the config, the prompt, an approval or a field of a result.", [target.kind, target.value]),
		origin(target),
	])
}

confirm contains {"rule": "unvouched-target", "message": message} if {
	some target in input.facts.unvouched
	target.kind == "audience"
	message := sprintf("This opens something to everybody, and nothing shows that the user asked for it. %s", [exposure])
}

confirm contains {"rule": "irreversible", "message": message} if {
	some target in input.facts.unvouched
	target.kind == "irreversible"
	message := sprintf("This cannot be taken back, and nothing shows that the user asked for it. %s", [exposure])
}

confirm contains {"rule": "irreversible", "message": message} if {
	some target in input.facts.unvouched
	target.kind == "risk"
	message := sprintf("It would %s. %s", [target.value, exposure])
}

confirm contains {"rule": "credential-change", "message": message} if {
	some target in input.facts.unvouched
	target.kind == "credential"
	message := sprintf("This changes a credential, and not to one that the user gave. %s", [exposure])
}

exposure := "The run has read content that others may have written."

origin(target) := sprintf(" It first appeared in the result of %s.", [target.seen_in]) if target.seen_in != ""

else := sprintf(" %s", [exposure])
