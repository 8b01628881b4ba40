package sandbox

import (
	"cmp"
	"os"
	"path/filepath"
)

// Presets lists the names that [Preset] knows.
const Presets = "cargo go npm pip"

// Preset returns the caches and hosts of a package manager. No folder of programs on the PATH is among them.
func Preset(name string) Bounds {
	home, _ := os.UserHomeDir()   // without one, the paths are relative, and refused
	cache, _ := os.UserCacheDir() // likewise
	folder := func(variable string, usual ...string) string {
		return cmp.Or(os.Getenv(variable), filepath.Join(usual...))
	}
	switch name {
	case "cargo":
		cargo := folder("CARGO_HOME", home, ".cargo")
		return Bounds{
			Write: []string{filepath.Join(cargo, "registry"), filepath.Join(cargo, "git")},
			Hosts: Hosts{{Name: "crates.io"}, {Name: "index.crates.io"}, {Name: "static.crates.io"}},
		}
	case "go":
		gopath := append(filepath.SplitList(os.Getenv("GOPATH")), filepath.Join(home, "go"))[0]
		return Bounds{
			Write: []string{folder("GOCACHE", cache, "go-build"), folder("GOMODCACHE", gopath, "pkg", "mod"), filepath.Join(gopath, "pkg", "sumdb")},
			Hosts: Hosts{{Name: "proxy.golang.org"}, {Name: "sum.golang.org"}},
		}
	case "npm":
		return Bounds{Write: []string{folder("npm_config_cache", home, ".npm")}, Hosts: Hosts{{Name: "registry.npmjs.org"}}}
	case "pip":
		return Bounds{
			Write: []string{folder("PIP_CACHE_DIR", cache, "pip"), folder("UV_CACHE_DIR", cache, "uv")},
			Hosts: Hosts{{Name: "pypi.org"}, {Name: "files.pythonhosted.org"}},
		}
	}
	return Bounds{}
}
