package evidence

import (
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
)

// RuleIs reports whether a rule's id, pack@version:rule, is what a user means by
// a name: the id, PACK:RULE or RULE, any of which may be a glob.
func RuleIs(id, name string) bool {
	versioned, rule, _ := strings.Cut(id, ":")
	pack, _, _ := strings.Cut(versioned, "@")
	return toolglob.MatchFold(name, id) || toolglob.MatchFold(name, pack+":"+rule) || toolglob.MatchFold(name, rule)
}
