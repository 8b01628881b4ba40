package facts

// A Site is the folders from which a call's paths, and patterns on them, start. All are resolved.
type Site struct {
	Project, Home, Dir string
	Private            string // what links at the root add to a path: "/private" on macOS
	Remote             bool   // they are another machine's
}

// SiteOf returns the site of a call on this machine.
func SiteOf(env Env) Site {
	p := newPlaces(env)
	site := Site{Project: p.workspace, Home: p.home, Dir: p.resolve(p.cwd, true)}
	if p.resolve("/tmp", true) == "/private/tmp" {
		site.Private = "/private"
	}
	return site
}

// Worked returns the project that a call works in: its own folder, if that is outside the workspace.
func (s Site) Worked() string {
	if within(s.Dir, s.Project) {
		return s.Project
	}
	return s.Dir
}
