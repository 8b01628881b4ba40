package enforce

import "github.com/gatekeeper/gatekeeper/enforce/internal/facts"

// Survey returns the credentials that rules would keep a call from reading, as far as they can be found
// beforehand, and the .git entries in a project. The project may be empty.
func Survey(project string) (credentials, repositories []string, err error) {
	s, err := facts.TakeSurvey(project)
	return s.Credentials, s.Repositories, err
}
