package filelock

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// holder describes a process that has f locked, or returns "" if it sees none, as of one in another container.
func (f *File) holder() string {
	path, err := os.Readlink(fmt.Sprint("/proc/self/fd/", f.fd))
	if err != nil {
		return ""
	}
	descriptors, _ := filepath.Glob("/proc/[0-9]*/fd/*") // the pattern is well formed
	for _, descriptor := range descriptors {
		if target, _ := os.Readlink(descriptor); target != path {
			continue
		}
		process := filepath.Dir(filepath.Dir(descriptor))
		if strings.Contains(readOrEmpty(process, "fdinfo", filepath.Base(descriptor)), "\nlock:") {
			return describe(process)
		}
	}
	return ""
}

// describe names the process of a folder in /proc. It leaves out the arguments, which may hold secrets.
func describe(process string) string {
	pid := filepath.Base(process)
	name := fmt.Sprintf("process %s (%q)", pid, strings.TrimSpace(readOrEmpty(process, "comm")))
	if strings.Contains(readOrEmpty(process, "status"), "\nState:\tT") {
		return fmt.Sprintf("%s, which is stopped; `kill -CONT %s` lets it go on", name, pid)
	}
	return name + "; let it finish, or end it"
}

func readOrEmpty(path ...string) string {
	text, _ := os.ReadFile(filepath.Join(path...)) // the process may have gone
	return string(text)
}
