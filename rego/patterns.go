package rego

// PathPatterns returns the patterns of the packs' path parameters: those that [Facts.Under] is asked about.
func (e *Engine) PathPatterns() (patterns []string) {
	for _, p := range e.packs {
		for _, param := range p.pathParams {
			patterns = append(patterns, param.patterns...)
		}
	}
	return patterns
}
