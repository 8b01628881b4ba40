package hook

import "strings"

// Noting returns the reply with a note for the user. If it gives the model a reason, that has the note too.
func (r Reply) Noting(note string) Reply {
	if note == "" {
		return r
	}
	r.Warning = strings.TrimSpace(r.Warning + "\ngatekeeper: " + note)
	if r.output.Reason != "" {
		r.output.Reason += " " + note
	}
	return r
}
