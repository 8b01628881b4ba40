package workspace

import (
	"context"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// maxIgnoreFile is the size of the largest ignore file that is read. A larger one ignores nothing.
const maxIgnoreFile = 1 << 20

// learn notes the ignore rules that start in a folder, and the files that a repository there tracks.
func (s *scan) learn(ctx context.Context, folder string, infos []fs.FileInfo) error {
	has := func(name string) bool {
		return slices.ContainsFunc(infos, func(info fs.FileInfo) bool { return info.Name() == name })
	}
	dir := filepath.Join(s.repo.workspace, filepath.FromSlash(folder))
	add := func(f ignoreFile, file string) {
		f.Folder, f.Text = rawText(folder), rawText(readSmall(file, maxIgnoreFile))
		if f.Text != "" || f.Top {
			s.Rules.Files, s.ignoreFiles[folder] = append(s.Rules.Files, f), append(s.ignoreFiles[folder], f)
		}
	}
	if has(".git") || folder == "." {
		// A folder that is no repository makes git fail, and has only its own .gitignore files.
		tracked, _ := s.repo.ask(ctx, dir, "ls-files", "-z")
		for name := range strings.SplitSeq(tracked, "\x00") {
			for name = path.Join(folder, name); name != folder && s.known[name].Kind == ""; name = path.Dir(name) {
				s.known[name] = entry{Kind: kindFile}
			}
		}
		// The rules of a repository further up count only if it tracks something here: one in a
		// home folder often ignores everything.
		if has(".git") || tracked != "" {
			prefix, _ := s.repo.ask(ctx, dir, "rev-parse", "--show-prefix")
			exclude, _ := s.repo.ask(ctx, dir, "rev-parse", "--git-path", "info/exclude")
			above := strings.TrimSuffix(strings.TrimSuffix(prefix, "\n"), "/")
			if exclude = strings.TrimSuffix(exclude, "\n"); !filepath.IsAbs(exclude) {
				exclude = filepath.Join(dir, exclude)
			}
			if !has(".git") || above == "" {
				add(ignoreFile{Above: rawText(above), Top: true}, exclude)
			}
			for ; above != "" && folder == "."; _, above, _ = strings.Cut(above, "/") {
				add(ignoreFile{Above: rawText(above)}, filepath.Join(dir, strings.Repeat("../", strings.Count(above, "/")+1), ".gitignore"))
			}
		}
	}
	if has(".gitignore") {
		add(ignoreFile{}, filepath.Join(dir, ".gitignore"))
	}
	return ctx.Err()
}
