package workspace

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// The names of build output, dependencies and caches.
const (
	disposableNames = `node_modules bower_components .pnpm-store .next .nuxt .output .svelte-kit .astro .angular .turbo .vite .parcel-cache
		.docusaurus .expo .nyc_output .eslintcache storybook-static playwright-report test-results
		__pycache__ .venv venv .tox .nox .eggs .pytest_cache .mypy_cache .ruff_cache .hypothesis .coverage htmlcov site-packages
		build _build .build dist out target obj coverage _site .cache tmp .tmp .gradle .dart_tool .stack-work dist-newstyle
		zig-out .zig-cache CMakeFiles CMakeCache.txt DerivedData Pods .terraform .sass-cache .DS_Store Thumbs.db nohup.out`
	disposableEndings = `.o .a .so .dylib .dll .exe .obj .class .pyc .pyo .beam .egg-info .tsbuildinfo .log .tmp .pid .swp .orig .rej .bak ~`
	// Each of these marks its folder as one that a tool has filled.
	disposableMarks = `CACHEDIR.TAG pyvenv.cfg CMakeCache.txt modules.txt composer/installed.json`
)

func disposableName(name string) bool {
	return slices.Contains(strings.Fields(disposableNames), name) ||
		slices.ContainsFunc(strings.Fields(disposableEndings), func(ending string) bool { return strings.HasSuffix(name, ending) })
}

// disposable reports whether a tool can make something again. A repository never counts as that, nor does what is in a .git.
func disposable(file string) bool {
	if gitDirOf(filepath.ToSlash(file)) != "" || exists(filepath.Join(file, ".git")) {
		return false
	}
	if disposableName(filepath.Base(file)) {
		return true
	}
	info, err := os.Lstat(file)
	return err == nil && info.IsDir() &&
		slices.ContainsFunc(strings.Fields(disposableMarks), func(mark string) bool { return exists(filepath.Join(file, mark)) })
}

// inDisposable reports whether a path in the project is disposable, or lies in something that is.
func (p *Project) inDisposable(file string) bool {
	for ; within(file, p.Root) && file != p.Root && !exists(filepath.Join(file, ".git")); file = filepath.Dir(file) {
		if disposable(file) {
			return true
		}
	}
	return false
}
