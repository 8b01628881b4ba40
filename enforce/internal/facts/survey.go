package facts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

const (
	maxProjectEntries = 2_000_000
	maxHomeEntries    = 20_000
	homeDepth         = 3 // as in ~/src/app/.env

	// homeFiles are known by more than their names, and lie where a walk of a home does not go.
	homeFiles = ".m2/settings.xml .gradle/gradle.properties .config/pip/pip.conf .pip/pip.conf .dbt/profiles.yml " +
		".snowflake/connections.toml .nuget/NuGet/NuGet.Config .config/pypoetry/auth.toml .config/helm/registry/config.json " +
		".local/share/com.vercel.cli/auth.json .config/.wrangler/config .config/dart/pub-credentials.json"
	// browsers keep logins in several files of each profile, so their folders count whole.
	browsers = ".mozilla .config/mozilla .config/google-chrome .config/chromium .config/BraveSoftware .config/microsoft-edge " +
		"snap/firefox snap/chromium .var/app/org.mozilla.firefox .var/app/com.google.Chrome"
)

// A Survey is what lies on the disk before any call names it.
type Survey struct {
	// Credentials are files, and folders that count whole.
	Credentials []string
	// Repositories are the .git entries in the project.
	Repositories []string
}

type surveyor struct {
	Survey
	x     *extractor
	names map[string]bool // with which a store's path ends
	left  int             // entries that the present walk may look at
}

// TakeSurvey looks for credentials in the usual places, all through a project, which may be
// empty, in the folders above it, and in the first levels of the user's home.
func TakeSurvey(project string) (Survey, error) {
	s := &surveyor{x: newExtractor(Env{Workspace: project}), names: map[string]bool{}}
	home := s.x.home
	for store := range strings.SplitSeq(stores, " ") {
		_, where, _ := strings.Cut(store, ":")
		s.names[path.Base(where)] = true
		s.noteIfThere(path.Clean(absolute(home, where)))
	}
	for dir := range strings.SplitSeq(browsers, " ") {
		s.noteIfThere(join(home, dir))
	}
	for file := range strings.SplitSeq(homeFiles, " ") {
		if s.x.exists(join(home, file)) && s.isCredential(join(home, file)) {
			s.Credentials = append(s.Credentials, join(home, file))
		}
	}
	s.left = maxHomeEntries
	s.walk(home, homeDepth)
	if project == "" {
		return s.Survey, nil
	}
	for dir := path.Dir(s.x.workspace); len(segments(dir)) > 0 && dir != home && dir != "/tmp"; dir = path.Dir(dir) {
		s.left = maxHomeEntries
		s.walk(dir, 1)
	}
	s.left = maxProjectEntries
	if s.walk(s.x.workspace, maxPathLen); s.left < 0 {
		return Survey{}, fmt.Errorf("%s has more than %d files, too many to search for credentials; start in a part of it", project, maxProjectEntries)
	}
	return s.Survey, nil
}

func (s *surveyor) noteIfThere(file string) {
	if _, err := os.Lstat(file); err == nil {
		s.Credentials = append(s.Credentials, file)
	}
}

func (s *surveyor) walk(dir string, depth int) {
	inProject := depth > homeDepth
	entries, err := os.ReadDir(dir)
	if inProject && err == nil {
		_, err = os.Lstat(dir + "/.")
	}
	if inProject && errors.Is(err, fs.ErrPermission) { // its owner can open it again
		s.Credentials = append(s.Credentials, dir)
		return
	}
	s.left -= len(entries)
	var below []string
	for _, e := range entries {
		switch name := e.Name(); {
		case name == ".git" && inProject:
			s.Repositories = append(s.Repositories, join(dir, name))
		case s.mayBeCredential(e, inProject) && s.isCredential(join(dir, name)):
			s.Credentials = append(s.Credentials, join(dir, name))
		case e.IsDir() && depth > 1 && (inProject || name[0] != '.') && !in(name, "node_modules site-packages __pycache__"):
			below = append(below, join(dir, name))
		}
	}
	for _, dir := range below {
		if s.left >= 0 && (inProject || dir != s.x.workspace) {
			s.walk(dir, depth-1)
		}
	}
}

// mayBeCredential spares reading every file.
func (s *surveyor) mayBeCredential(e fs.DirEntry, inProject bool) bool {
	name := strings.ToLower(e.Name())
	ext := path.Ext(name)
	if s.names[name] || name[0] == '.' || in(ext, ".pem .key .p12 .pfx .ppk .kdbx .env") ||
		anyOf(name, strings.Contains, "id_ _rsa ed25519 key credential token secret kube") {
		return true
	}
	if ext != ".json" || !inProject {
		return false
	}
	info, err := e.Info()
	return err == nil && info.Size() < 4<<10 // a service account's key may have any name
}

func (s *surveyor) isCredential(file string) bool {
	// A glob would stand for what it matches, and this is one file.
	if isGlob(file) && !within(file, s.x.workspace) {
		return isEnvFile(strings.ToLower(path.Base(file))) && !s.x.isDir(file)
	}
	return s.x.credential(file, s.x.workspace, &rego.Path{Access: "read", Zone: s.x.zone(file)}) != ""
}
