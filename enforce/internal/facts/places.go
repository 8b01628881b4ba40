package facts

import (
	"cmp"
	"os"
	"path"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

const (
	systemFolders = "bin boot dev etc home lib lib32 lib64 media mnt opt proc root run sbin snap srv sys usr var " +
		"applications library private system users volumes windows programdata"
	personalFolders = "desktop documents downloads library movies music pictures videos appdata"
)

// places knows the folders that decide a path's zone. All are resolved, apart from cwd.
type places struct {
	disk
	cwd, workspace, home, temp string
	otherTemps                 []string // nil until needed
	newTrees                   []string // the work trees that the call adds
}

func newPlaces(env Env) *places {
	p := &places{disk: newDisk()}
	p.root = env.Root
	here := "/"
	p.cwd = slashed(cmp.Or(env.Cwd, env.Workspace))
	if !isAbs(p.cwd) || env.Workspace != "" && !isAbs(slashed(env.Workspace)) {
		if dir, err := os.Getwd(); err == nil {
			here = slashed(dir)
		}
	}
	if env.Home == "" {
		env.Home, _ = os.UserHomeDir() // without one, ~ is still not the project
	}
	p.cwd = path.Clean(absolute(here, p.cwd))
	p.workspace = p.resolve(absolute(here, cmp.Or(env.Workspace, p.cwd)), true)
	p.home = p.resolve(absolute(here, cmp.Or(env.Home, "/home/"+hole)), true)
	p.temp = p.resolve(absolute(here, cmp.Or(env.Temp, os.TempDir())), true)
	return p
}

func (p *places) temps() []string {
	if p.otherTemps == nil {
		p.otherTemps = []string{p.temp, "/tmp", "/var/tmp", "/dev/shm", "/private/tmp", "/private/var/tmp", "/private/var/folders", "/var/folders"}
	}
	return p.otherTemps
}

// homeOf returns the home folder that a path is in, or "".
func (p *places) homeOf(resolved string) string {
	if within(resolved, p.home) && p.home != "/" {
		return p.home
	}
	root, rest := splitRoot(resolved)
	top, rest := cutName(rest)
	switch user, _ := cutName(rest); {
	case startsUnknown(root):
	case top == "root":
		return root + "root"
	case user != "" && in(strings.ToLower(top), "home users"):
		return root + top + "/" + user
	}
	return ""
}

// zone goes by the innermost of the workspace, a home and a temporary folder.
func (p *places) zone(resolved string) string {
	if startsUnknown(resolved) {
		return "unknown"
	}
	home := p.homeOf(resolved)
	switch {
	case strings.Trim(resolved, "/") == "":
		return "system"
	case samePath(resolved, home) || covers(resolved, p.home):
		return "home"
	}
	zone, depth := "system", 0
	for _, temp := range p.temps() {
		if within(resolved, temp) && len(resolved) > len(temp) && len(temp) > max(depth, 1) {
			zone, depth = "temp", len(temp)
		}
	}
	if home != "" && len(home) >= depth {
		zone, depth = "home", len(home)
	}
	switch {
	case within(resolved, p.workspace) && len(p.workspace) >= depth && !p.beyondProject(resolved):
		return "workspace"
	case zone == "temp" && covers(resolved, p.workspace):
		return "system"
	}
	return zone
}

// beyondProject tells what is no part of a project even when the working
// directory is a home folder or the root.
func (p *places) beyondProject(resolved string) bool {
	top, _, _ := strings.Cut(strings.ToLower(strings.TrimPrefix(resolved[min(len(p.workspace), len(resolved)):], "/")), "/")
	everything := strings.Trim(top, "*?") == ""
	switch root, _ := splitRoot(p.workspace); {
	case p.workspace == root:
		return everything || in(top, systemFolders) || isDynamic(top)
	case samePath(p.workspace, p.home):
		return everything || top[0] == '.' || in(top, personalFolders)
	}
	return false
}

// covers reports whether a path or a pattern names target or a folder above it.
func covers(pattern, target string) bool {
	name, names := cutName(fold(pattern))
	wanted, targets := cutName(fold(target))
	for name != "" && wanted != "" && matchName(name, wanted) {
		name, names = cutName(names)
		wanted, targets = cutName(targets)
	}
	return name == ""
}

// vital reports whether the machine, or who may log in to it, depends on a file.
func vital(resolved string) bool {
	p := strings.TrimPrefix(strings.ToLower(resolved), "/private")
	return anyOf(p, within, "/boot /etc/passwd /etc/group /etc/sudoers /etc/sudoers.d /etc/fstab /etc/pam.d /etc/ld.so.preload "+
		"/proc/sysrq-trigger /dev/mapper /dev/disk /dev/mem /dev/kmem c:/windows/system32") ||
		anyOf(p, strings.HasPrefix, "/dev/sd /dev/hd /dev/vd /dev/xvd /dev/nvme /dev/mmcblk /dev/disk /dev/rdisk /dev/md /dev/dm-") ||
		anyOf(p, strings.HasSuffix, "/.ssh/authorized_keys /.ssh/authorized_keys2")
}

// settled reports whether a path is one that other software expects to find in
// place: a system file, a home folder, or one of its standard entries.
func (p *places) settled(resolved string) bool {
	home := p.homeOf(resolved)
	names := segments(strings.ToLower(resolved[min(len(home), len(resolved)):]))
	switch {
	case len(names) == 0:
		return true
	case home != "":
		return len(names) == 1 && (names[0][0] == '.' || names[0] == "*" || in(names[0], personalFolders) || p.isDir(resolved))
	}
	return len(names) == 1 || covers(resolved, p.home) || covers(resolved, p.workspace) ||
		!within(resolved, "/usr/local") && in(names[0], "bin boot etc lib lib32 lib64 sbin usr var system")
}

// expandHome replaces a leading ~ or ~user.
func (p *places) expandHome(s string) string {
	if !strings.HasPrefix(s, "~") {
		return s
	}
	user, _, _ := strings.Cut(s[1:], "/")
	rest := s[1+len(user):]
	switch {
	case user == "" || user == path.Base(p.home):
		return p.home + rest
	case user == "root":
		return "/root" + rest
	case strings.Trim(strings.ToLower(user), "abcdefghijklmnopqrstuvwxyz0123456789_-") == "":
		return "/home/" + user + rest
	}
	return s
}

// under implements [rego.Facts.Under]. A relative pattern starts at the workspace.
func (p *places) under(resolved, pattern string) bool {
	if first, rest, _ := strings.Cut(pattern, "/"); strings.HasPrefix(first, "$") {
		if dir := os.Getenv(first[1:]); dir != "" {
			pattern = join(dir, rest)
		}
	}
	pattern = absolute(p.workspace, p.expandHome(slashed(pattern)))
	fixed, wild := pattern, ""
	if i := strings.IndexAny(pattern[commonLen(pattern, p.workspace):], "*?[{"); i >= 0 {
		i = strings.LastIndexByte(pattern[:i+commonLen(pattern, p.workspace)], '/')
		fixed, wild = pattern[:i+1], strings.TrimSuffix(pattern[i+1:], "/")
	}
	fixed = p.resolve(fixed, true)
	if !within(resolved, fixed) || wild == "" {
		return within(resolved, fixed)
	}
	rest := strings.TrimPrefix(fold(resolved)[len(fold(fixed)):], "/")
	return doublestar.MatchUnvalidated(fold(wild), rest) || doublestar.MatchUnvalidated(fold(wild)+"/**", rest)
}

// commonLen is the length of dir if p starts with it, whose name is no pattern.
func commonLen(p, dir string) int {
	if strings.HasPrefix(p, dir) {
		return len(dir)
	}
	return 0
}
