package secrets

deny contains {"rule": "secret-in-arguments", "message": message} if {
	some secret in input.facts.secrets
	not secret.kind in data.params.allowed_kinds
	message := sprintf("The arguments hold a secret (%s). Leave it out, or refer to it by an environment variable.", [secret.kind])
}

redact contains {"rule": "secret-in-result", "message": message} if {
	some secret in input.facts.result_secrets
	message := sprintf("A secret (%s) in the result was masked.", [secret.kind])
}
