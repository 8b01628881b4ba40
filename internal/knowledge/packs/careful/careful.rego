# What counts as a risk is data, in internal/knowledge/commands/risks.
package careful

confirm contains {"rule": risk.kind, "message": message} if {
	some risk in input.facts.risks
	not risk.program in data.params.trusted_programs
	message := concat("", [risk.program, started_by(risk.via), " would ", risk.loses, ".", safer_way(risk.safer)])
}

started_by(via) := "" if count(via) == 0

started_by(via) := sprintf(" (through %s)", [concat(", ", via)]) if count(via) > 0

safer_way(text) := "" if text == ""

safer_way(text) := sprintf(" Safer: %s.", [text]) if text != ""
