package workspace

import (
	"context"
	"crypto/sha1" //nolint:gosec // git's ids
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// maxLookedUp bounds the deleted files that are looked up in git for one note.
const maxLookedUp = 200

// destroyed returns a line that tells the user of the uncommitted work that a call has destroyed, or "".
func (p *Project) destroyed(ctx context.Context, c *Call) string {
	moved := map[string]bool{}
	for _, e := range c.Edits {
		moved[e.After.Blob] = true
	}
	var names []string
	var doubtful []edit
	for _, e := range c.Edits {
		gutted := e.After.Size < e.Before.Size/4
		switch name, dir := e.path(), gitDirOf(e.path()); {
		case name == dir && e.After.Kind == "":
			names = append(names, name)
		case dir != "" && c.Discards && strings.HasSuffix(name, stashLog) && e.After.Size < e.Before.Size:
			names = append(names, "stashed work")
		case dir != "" && c.Discards && strings.HasPrefix(name, dir+"/logs/refs/heads/") && e.Before.Kind == kindFile && e.After.Kind == "":
			names = append(names, "the branch "+strings.TrimPrefix(name, dir+"/logs/refs/heads/"))
		case name == dir+"/config" && gutted && e.After.Kind != "":
			names = append(names, name)
		case dir != "" || e.Before.Kind != kindFile || e.Before.Size == 0 || moved[e.Before.Blob] || p.inDisposable(p.abs(name)):
		case e.Private && c.claim(name) == 0 && !isEnvFile(path.Base(name)) && (!isDatabase(name) || strings.Contains(path.Ext(name), "-")): // most likely a tool's
		case c.Discards, e.Private && gutted, isEnvFile(path.Base(name)) && e.After.Size < e.Before.Size/2:
			names = append(names, name)
		case gutted:
			doubtful = append(doubtful, e)
		}
	}
	if names = append(names, p.notInGit(ctx, doubtful)...); len(names) == 0 {
		return ""
	}
	note := fmt.Sprintf("That call destroyed uncommitted work (%s). `gatekeeper undo %s` brings it back", plain.Some(names), c.ID)
	if len(c.Lost) > 0 {
		note += ", except for what was never saved: " + plain.Some(c.lost())
	}
	return plain.Line(note + ".")
}

// notInGit returns the paths whose earlier content is not an object of the project's repository.
func (p *Project) notInGit(ctx context.Context, edits []edit) (names []string) {
	if len(edits) == 0 {
		return nil
	}
	edits = edits[:min(len(edits), maxLookedUp)]
	var ids strings.Builder
	for _, e := range edits {
		sum := sha1.New() //nolint:gosec // git's ids
		fmt.Fprintf(sum, "blob %d\x00", e.Before.Size)
		_ = p.copyObject(sum, e.Before.Blob) // it then counts as not in git
		fmt.Fprintf(&ids, "%x\n%s\n", sum.Sum(nil), e.Before.Blob)
	}
	answers, _ := askGit(ctx, p.Root, ids.String(), "cat-file", "--batch-check=%(objecttype)") // without git, none is
	lines := strings.Split(answers, "\n")
	for i, e := range edits {
		if len(lines) < 2*i+2 || !slices.Contains(lines[2*i:2*i+2], "blob") {
			names = append(names, e.path())
		}
	}
	return names
}
