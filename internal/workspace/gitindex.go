package workspace

import (
	"bytes"
	"crypto/sha1" //nolint:gosec // only its size
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// A staged is an entry of git's index, without the file times.
type staged struct {
	path, id string // the id is raw
	mode     uint32
	stage    uint8  // 0, or its side of a merge
	flags    uint16 // intent-to-add, skip-worktree and assume-unchanged
}

// A gitIndex is sorted by path.
type gitIndex []staged

// isGitIndex reports whether a path is the index of a repository, a submodule or a work tree.
func isGitIndex(name string) bool {
	return path.Base(name) == "index" && gitDirOf(name) != "" && !strings.Contains(name, "/refs/")
}

// gitDirOf returns the .git that a path is or lies in, or "".
func gitDirOf(name string) string {
	if i := strings.Index("/"+name+"/", "/.git/"); i >= 0 {
		return name[:i+len(".git")]
	}
	return ""
}

// parseGitIndex reads versions 2 to 4 of gitformat-index(5), but no split index.
func parseGitIndex(data []byte) (gitIndex, bool) {
	if len(data) < 12 || string(data[:4]) != "DIRC" {
		return nil, false
	}
	if entries, ok := parseStaged(data, sha1.Size); ok {
		return entries, true
	}
	return parseStaged(data, sha256.Size)
}

func parseStaged(data []byte, idSize int) (entries gitIndex, ok bool) {
	const times, extended, assumed, longName = 40, 0x4000, 0x8000, 0xfff
	format, count := binary.BigEndian.Uint32(data[4:]), binary.BigEndian.Uint32(data[8:])
	text, at, last := string(data), 12, ""
	entries = make(gitIndex, 0, min(int(count), len(data)/times))
	for range count {
		start := at
		if at += times + idSize + 2; at+4 > len(data) {
			return nil, false
		}
		flags := binary.BigEndian.Uint16(data[at-2:])
		e := staged{id: text[start+times : at-2], mode: binary.BigEndian.Uint32(data[start+24:]), stage: uint8(flags >> 12 & 3), flags: flags & assumed}
		if flags&extended != 0 {
			e.flags |= binary.BigEndian.Uint16(data[at:])
			at += 2
		}
		if format == 4 { // a name starts with all but some bytes of the one before
			drop := int(data[at] & 0x7f)
			for at++; data[at-1]&0x80 != 0 && at < len(data) && drop <= len(last); at++ {
				drop = (drop+1)<<7 | int(data[at]&0x7f)
			}
			e.path = last[:max(len(last)-drop, 0)]
		}
		n := bytes.IndexByte(data[at:], 0)
		if n < 0 || min(len(e.path)+n, longName) != int(flags&longName) {
			return nil, false
		}
		e.path += text[at : at+n]
		if at += n + 1; format != 4 {
			at = start + (at-start+7)&^7
		}
		entries, last = append(entries, e), e.path
	}
	return entries, format >= 2 && format <= 4 && at <= len(text) && !strings.HasPrefix(text[at:], "link")
}

func (entries gitIndex) digest() string {
	sum := sha256.New()
	var line []byte
	for _, e := range entries {
		line = append(append(line[:0], e.path...), 0, e.stage)
		line = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(line, e.mode), e.flags)
		line = append(line, e.id...)
		sum.Write(line)
	}
	return hex.EncodeToString(sum.Sum(nil))
}

func (entries gitIndex) byPath() map[string][]staged {
	paths := make(map[string][]staged, len(entries))
	for _, e := range entries {
		paths[e.path] = append(paths[e.path], e)
	}
	return paths
}

// A tracking says what a repository tracks. It reads the index when it is first asked.
type tracking struct {
	top, index string
	once       sync.Once
	entries    gitIndex
}

// tracks reports whether a path in the project is tracked, or holds something that is.
func (t *tracking) tracks(name string) bool {
	if t == nil {
		return false
	}
	t.once.Do(func() { t.entries, _ = parseGitIndex(readSmall(t.index, 1<<30)) })
	name = strings.TrimPrefix(name, t.top+"/")
	search := func(e staged, name string) int { return strings.Compare(e.path, name) }
	_, found := slices.BinarySearchFunc(t.entries, name, search)
	i, _ := slices.BinarySearchFunc(t.entries, name+"/", search)
	return found || i < len(t.entries) && strings.HasPrefix(t.entries[i].path, name+"/")
}

// gitFolders returns where git keeps a work tree's own state, and that which all work trees share.
func gitFolders(top string) (own, common string) {
	follow := func(from, file, prefix string) string {
		to, found := strings.CutPrefix(strings.TrimSpace(string(readSmall(file, 4096))), prefix)
		if !found || to == "" {
			return ""
		} else if filepath.IsAbs(to) {
			return filepath.Clean(to)
		}
		return filepath.Join(from, to)
	}
	if own = follow(top, filepath.Join(top, ".git"), "gitdir: "); own == "" {
		own = filepath.Join(top, ".git")
	}
	if common = follow(own, filepath.Join(own, "commondir"), ""); common == "" {
		common = own
	}
	return own, common
}
