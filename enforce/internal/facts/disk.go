package facts

import (
	"io"
	"io/fs"
	"os"
	"path"
	"runtime"
	"strings"
)

const (
	maxPathLen     = 4096
	maxLinkHops    = 64
	maxGlobMatches = 1000   // listed for one pattern, besides the pattern itself
	maxGlobEntries = 50_000 // looked at in one call
)

// A disk answers questions about files, asking the system once for each. All
// paths have forward slashes.
type disk struct {
	infos   map[string]fs.FileInfo // nil for a missing file
	links   map[string]string      // also those that the call is about to make
	entries int
	root    *os.Root // nil for this machine's own
}

func newDisk() disk { return disk{infos: map[string]fs.FileInfo{}, links: map[string]string{}} }

func (d *disk) lstat(p string) fs.FileInfo {
	info, ok := d.infos[p]
	if ok {
		return info
	}
	if parent, seen := d.infos[p[:max(strings.LastIndexByte(p, '/'), 0)]]; seen && parent == nil {
		d.infos[p] = nil // nothing is in a folder that is missing
		return nil
	}
	// To look at //server/share would be to contact that server.
	if p != "" && !isDynamic(p) && !strings.HasPrefix(p, "//") && (runtime.GOOS == "windows" || !hasDrive(p)) {
		info, _ = d.askLstat(p) // what cannot be seen is judged by its name
		d.infos[p] = info
	}
	return info
}

func (d *disk) exists(p string) bool { return d.lstat(p) != nil }

func (d *disk) isDir(p string) bool {
	info := d.lstat(p)
	return info != nil && info.IsDir()
}

// isLink counts a Windows junction too, which is irregular.
func isLink(info fs.FileInfo) bool { return info.Mode()&(fs.ModeSymlink|fs.ModeIrregular) != 0 }

func (d *disk) readlink(p string) string {
	target, ok := d.links[p]
	if info := d.lstat(p); !ok && info != nil && isLink(info) {
		target, _ = d.askReadlink(p)
		target = slashed(target)
		d.links[p] = target
	}
	return target
}

// head returns the start of a small regular file, or "".
func (d *disk) head(p string) string {
	text := d.read(p, 32<<10)
	return text[:min(len(text), 8<<10)]
}

// read returns a regular file of at most limit bytes, or "".
func (d *disk) read(p string, limit int64) string {
	if info := d.lstat(p); info == nil || info.Size() == 0 || info.Size() > limit {
		return ""
	}
	return d.readStart(p, limit)
}

// readStart returns the first bytes of a regular file, or "".
func (d *disk) readStart(p string, limit int64) string {
	if info := d.lstat(p); info == nil || !info.Mode().IsRegular() {
		return ""
	}
	f, err := d.open(p)
	if err != nil {
		return ""
	}
	defer f.Close()
	text, _ := io.ReadAll(io.LimitReader(f, limit)) // a part is as good
	return string(text)
}

// resolve walks an absolute path as the system would, so ".." after a link
// leaves the link's target. The file need not exist.
func (d *disk) resolve(abs string, followLast bool) string {
	if len(abs) > maxPathLen {
		abs = path.Clean(abs)
		abs = abs[:min(len(abs), maxPathLen)]
	}
	root, rest := splitRoot(abs)
	at := root
	for hops := 0; rest != ""; {
		var name string
		var more bool
		switch name, rest, more = strings.Cut(rest, "/"); {
		case name == "" || name == ".":
		case name == ".." && at != root:
			at = at[:max(strings.LastIndexByte(at, '/'), len(root))]
		case name != "..":
			next := join(at, name)
			target := ""
			if (more || followLast) && hops < maxLinkHops {
				target = d.readlink(next)
			}
			if target == "" {
				at = next
				continue
			}
			hops++
			if isAbs(target) {
				root, target = splitRoot(target)
				at = root
			}
			rest = target + "/" + rest
		}
	}
	return at
}

// glob returns the paths that an absolute pattern may match, up to a limit.
func (d *disk) glob(pattern string) (found []string, complete bool) {
	root, rest := splitRoot(pattern)
	found, complete = []string{root}, true
	for name := range strings.SplitSeq(rest, "/") {
		var next []string
		for _, dir := range found {
			if !isGlob(name) {
				next = append(next, join(dir, name))
				continue
			}
			for _, entry := range d.list(dir) {
				if matchName(name, entry) {
					next = append(next, join(dir, entry))
				}
			}
		}
		d.entries += len(next) / 8
		if found = next; d.entries >= maxGlobEntries {
			complete = false
		}
		if d.entries >= 2*maxGlobEntries {
			return nil, false
		}
	}
	return found, complete
}

func (d *disk) list(dir string) []string {
	if dir = d.resolve(dir, true); d.entries >= maxGlobEntries || !d.isDir(dir) {
		return nil
	}
	f, err := d.open(dir)
	if err != nil {
		return nil
	}
	defer f.Close()
	names, _ := f.Readdirnames(maxGlobEntries - d.entries) // the pattern itself is judged too
	d.entries += len(names) + 16
	return names
}

func isGlob(s string) bool { return strings.ContainsAny(s, "*?[") }

// matchName matches one name as a shell does: a wildcard skips a leading dot.
func matchName(pattern, name string) bool {
	if pattern == name || !isGlob(pattern) || strings.HasPrefix(name, ".") && !strings.HasPrefix(pattern, ".") {
		return pattern == name
	}
	return matchText(pattern, name)
}

func matchText(pattern, text string) bool {
	ok, _ := path.Match(strings.ReplaceAll(pattern, "[!", "[^"), text) // a bad pattern matches nothing
	return ok
}

func hasDrive(p string) bool {
	return len(p) >= 2 && p[1] == ':' && (p[0]|0x20)-'a' < 26 && (len(p) == 2 || p[2] == '/' || p[2] == '\\')
}

func isAbs(p string) bool { return strings.HasPrefix(p, "/") || hasDrive(p) || startsUnknown(p) }

// splitRoot cuts an absolute path after "/", "C:/" or an unknown start.
func splitRoot(p string) (root, rest string) {
	switch {
	case hasDrive(p):
		return strings.ToUpper(p[:2]) + "/", p[2:]
	case startsUnknown(p):
		root, rest, _ = strings.Cut(p, "/")
		return root, rest
	case runtime.GOOS == "windows" && strings.HasPrefix(p, "//"):
		return "//", p[2:]
	}
	return "/", p
}

// slashed gives a Windows path forward slashes. Elsewhere a backslash is part of a name.
func slashed(p string) string {
	p = strings.TrimPrefix(p, `\\?\`)
	if runtime.GOOS == "windows" || hasDrive(p) || strings.HasPrefix(p, `~\`) {
		p = strings.ReplaceAll(p, `\`, "/")
	}
	if runtime.GOOS == "windows" && len(p) >= 2 && p[0] == '/' && hasDrive(p[1:2]+":"+p[2:]) {
		return p[1:2] + ":" + p[2:] // Git Bash's /c/Users
	}
	return p
}

func join(dir, name string) string {
	if strings.HasSuffix(dir, "/") {
		return dir + name
	}
	return dir + "/" + name
}

// absolute puts a relative path in dir, and leaves ".." for resolve.
func absolute(dir, p string) string {
	if p = slashed(p); isAbs(p) {
		return p
	}
	return join(dir, p)
}

// fold makes paths comparable where file systems ignore letter case.
func fold(p string) string {
	if runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		return strings.ToLower(p)
	}
	return p
}

// within reports whether p is dir or lies in it.
func within(p, dir string) bool {
	rest, ok := strings.CutPrefix(fold(p), fold(dir))
	return ok && dir != "" && (rest == "" || rest[0] == '/' || strings.HasSuffix(dir, "/"))
}

func samePath(a, b string) bool { return fold(a) == fold(b) }

// cutName returns the first name of a path, or "" if it has none.
func cutName(p string) (name, rest string) {
	name, rest, _ = strings.Cut(strings.TrimLeft(p, "/"), "/")
	return name, rest
}

func segments(p string) []string {
	return strings.FieldsFunc(p, func(r rune) bool { return r == '/' })
}
