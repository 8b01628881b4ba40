package workspace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"
)

// Git's state is taken back as files, like any other. This file has the exceptions.

// stashLog is the list of stash entries, in a .git.
const stashLog = "logs/refs/stash"

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

// mergeGit settles what cannot be taken back file by file.
func (pl *plan) mergeGit(chains map[string][]edit) {
	for _, name := range sortedKeys(pl.conflicts) {
		dir := gitDirOf(name)
		switch {
		case dir == "" || pl.top.find(name).Kind == kindUnsaved:
		case len(chains[dir]) > 0: // the repository itself came or went
		case isGitIndex(name):
			pl.mergeIndex(name, chains[name])
		case name == dir+"/packed-refs":
			pl.mergeRefs(name, chains[name])
		case name == dir+"/"+stashLog:
			pl.mergeStash(dir, chains[name])
		}
	}
	for name := range chains {
		if name == gitDirOf(name) && pl.repositoryDiffers(name, chains) {
			pl.leaveRepository(name)
		}
	}
	maps.DeleteFunc(pl.steps, func(name string, s *step) bool {
		needed := s.want.Kind == "" && isGitObject(name) && pl.final(gitDirOf(name)).Kind != "" // perhaps, by a later commit
		return needed || pl.goesWithDisputedBranch(name)
	})
}

// goesWithDisputedBranch reports whether a path is the HEAD or the index of a work tree whose branch has moved on.
func (pl *plan) goesWithDisputedBranch(name string) bool {
	dir := gitDirOf(name)
	if base := path.Base(name); dir == "" || base != "HEAD" && base != "index" {
		return false
	}
	return pl.conflicts[dir+"/"+branchAt(pl.abs(path.Dir(name)))] != nil
}

// repositoryDiffers reports whether a .git that the calls made or removed holds something that they did not leave.
func (pl *plan) repositoryDiffers(dir string, chains map[string][]edit) (differs bool) {
	for name := range pl.conflicts {
		differs = differs || gitDirOf(name) == dir && (!isGitIndex(name) || !pl.stagesTheSame(name, chains[name][0].After))
	}
	var walk func(name string, n *node)
	walk = func(name string, n *node) {
		differs = differs || chains[name] == nil && !incidental(name)
		for _, c := range n.children {
			walk(name+"/"+c.name, c)
		}
	}
	if n := pl.top.at(dir); n != nil {
		walk(dir, n)
	}
	if !differs && pl.final(dir).Kind == "" {
		pl.removeWhole(dir)
	}
	return differs
}

func (pl *plan) removeWhole(name string) {
	if n := pl.top.at(name); n.saved() {
		delete(pl.conflicts, name)
		pl.steps[name] = &step{now: n.version}
		for _, c := range n.children {
			pl.removeWhole(name + "/" + c.name)
		}
	}
}

// leaveRepository leaves all of a .git alone, as half of one is of no use.
func (pl *plan) leaveRepository(dir string) {
	maps.DeleteFunc(pl.steps, func(name string, _ *step) bool { return gitDirOf(name) == dir })
	maps.DeleteFunc(pl.conflicts, func(name string, _ *Conflict) bool { return gitDirOf(name) == dir })
	pl.conflict(dir, "the repository there has later work; move it away, and undo again", version{})
}

func (pl *plan) readIndex(v version) (gitIndex, bool) {
	if v.Kind == "" {
		return nil, true
	}
	data, err := pl.readObject(v.Blob)
	entries, ok := parseGitIndex(data)
	return entries, ok && err == nil
}

func (pl *plan) stagesTheSame(name string, other version) bool {
	a, okA := pl.readIndex(pl.top.find(name))
	b, okB := pl.readIndex(other)
	return okA && okB && slices.Equal(a, b)
}

// mergeIndex takes back what the calls staged path by path, and keeps what has been staged since.
func (pl *plan) mergeIndex(name string, chain []edit) {
	now := pl.top.find(name)
	entries, ok := pl.readIndex(now)
	have, want := entries.byPath(), entries.byPath()
	var first gitIndex
	var disputed []string
	for _, e := range chain {
		before, okBefore := pl.readIndex(e.Before)
		after, okAfter := pl.readIndex(e.After)
		ok, first = ok && okBefore && okAfter, before
		disputed = append(disputed, takeBack(want, before.byPath(), after.byPath(), slices.Equal)...)
	}
	if !ok || now.Kind == "" {
		return
	}
	delete(pl.conflicts, name)
	delete(pl.steps, name)
	if len(disputed) > 0 {
		pl.conflict(name, "something else has been staged since for "+strings.Join(disputed[:min(len(disputed), 5)], ", "), version{})
	}
	switch {
	case maps.EqualFunc(want, have, slices.Equal):
	case maps.EqualFunc(want, first.byPath(), slices.Equal):
		pl.steps[name] = &step{now: now, want: chain[len(chain)-1].Before}
	default:
		pl.steps[name] = &step{now: now, want: now, restage: restaging(have, want)}
	}
}

// takeBack undoes in now what turned before into after, key by key. It returns the keys that have changed again since.
func takeBack[V any](now, before, after map[string]V, equal func(a, b V) bool) (disputed []string) {
	keys := maps.Clone(before)
	maps.Copy(keys, after)
	for _, key := range sortedKeys(keys) {
		earlier, existed := before[key]
		switch {
		case equal(earlier, after[key]) || equal(now[key], earlier):
		case !equal(now[key], after[key]):
			disputed = append(disputed, key)
		case existed:
			now[key] = earlier
		default:
			delete(now, key)
		}
	}
	return disputed
}

// restaging returns the input of git update-index -z --index-info that turns one index into another.
func restaging(have, want map[string][]staged) string {
	var input strings.Builder
	for _, name := range sortedKeys(have) {
		if !slices.Equal(have[name], want[name]) {
			fmt.Fprintf(&input, "0 %x\t%s\x00", have[name][0].id, name)
		}
	}
	for _, name := range sortedKeys(want) {
		for _, e := range want[name] {
			if !slices.Equal(have[name], want[name]) {
				fmt.Fprintf(&input, "%o %x %d\t%s\x00", e.mode, e.id, e.stage, name)
			}
		}
	}
	return input.String()
}

func (pl *plan) fillGitIndex(ctx context.Context, open trees, name string, s *step, buf []byte) error {
	if s.restage != "" {
		dir := pl.abs(path.Dir(name))
		if _, err := askGitUnfiltered(ctx, dir, s.restage, "--git-dir="+dir, "update-index", "-z", "--index-info"); err != nil {
			return fmt.Errorf("git update-index: %w", err)
		}
		return nil
	}
	if exists(pl.abs(name) + ".lock") {
		return errors.New("git is using it, or has left its index.lock behind")
	}
	t, inner := open.of(name)
	if err := t.replace(s.now.at(inner), s.want.at(inner), pl.copyObject, buf); err != nil {
		return err
	}
	// Git trusts the file times in an index that is newer than they are. This one is not, so it must look again.
	return t.Chtimes(inner, time.Time{}, time.Unix(1, 0))
}

// mergeLines takes back a file's lines one by one. split gives lines that stand for the same thing
// one key. It gets the file's versions from the newest to the oldest.
func (pl *plan) mergeLines(name string, chain []edit, split func(string) map[string]string) (lines map[string]string, ok bool) {
	ok = true
	read := func(v version) map[string]string {
		if v.Kind == "" {
			return map[string]string{}
		}
		data, err := pl.readObject(v.Blob)
		ok = ok && err == nil
		return split(string(data))
	}
	lines = read(pl.top.find(name))
	for _, e := range chain {
		after := read(e.After)
		disputed := takeBack(lines, read(e.Before), after, func(a, b string) bool { return a == b })
		ok = ok && len(disputed) == 0
	}
	return lines, ok
}

// settle resolves a conflict with a new content, or with none.
func (pl *plan) settle(name, content string) {
	now, want := pl.top.find(name), version{}
	if content != "" {
		want = version{Kind: kindFile, Mode: cmp.Or(now.Mode, 0o644), Size: int64(len(content)), UID: pl.top.UID, GID: pl.top.GID}
		var err error
		if want.Blob, err = pl.saveText(content); err != nil {
			return
		}
	}
	delete(pl.conflicts, name)
	delete(pl.steps, name)
	if !want.same(now) {
		pl.steps[name] = &step{now: now, want: want}
	}
}

// mergeRefs takes back packed-refs ref by ref. A line that starts with ^ belongs to the one before.
func (pl *plan) mergeRefs(name string, chain []edit) {
	refs, ok := pl.mergeLines(name, chain, func(text string) map[string]string {
		refs, ref := map[string]string{}, "" // the heading sorts first
		for line := range strings.Lines(text) {
			if !strings.HasPrefix(line, "#") && !strings.HasPrefix(line, "^") {
				_, ref, _ = strings.Cut(strings.TrimSpace(line), " ")
			}
			refs[ref] += line
		}
		return refs
	})
	var text strings.Builder
	for _, ref := range sortedKeys(refs) {
		text.WriteString(refs[ref])
	}
	if ok {
		pl.settle(name, text.String())
	}
}

// mergeStash takes back the stash entry by entry. A line is: the entry before, the entry, who, when, a tab and a message.
func (pl *plan) mergeStash(dir string, chain []edit) {
	var order []string // oldest first; their times cannot tell, as two may share a second
	entries, ok := pl.mergeLines(dir+"/"+stashLog, chain, func(text string) map[string]string {
		entries := map[string]string{}
		var older []string
		for line := range strings.Lines(text) {
			_, entry, _ := strings.Cut(line, " ")
			entries[entry], older = entry, append(older, entry)
		}
		order = append(older, slices.DeleteFunc(order, func(entry string) bool { return entries[entry] != "" })...)
		return entries
	})
	if !ok {
		return
	}
	var log, last string
	for _, entry := range order {
		if entries[entry] == "" {
			continue
		}
		id, _, _ := strings.Cut(entry, " ")
		log += cmp.Or(strings.TrimSpace(last), strings.Repeat("0", len(id))) + " " + entry
		last = id + "\n"
	}
	pl.settle(dir+"/"+stashLog, log)
	pl.settle(dir+"/refs/stash", last)
}
