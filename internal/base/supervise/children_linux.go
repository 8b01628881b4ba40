package supervise

import (
	"errors"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// tableIfParent spares reading the table when we have no child. We adopt orphans, so we have no descendant then either.
func tableIfParent() []process {
	var info unix.Siginfo
	if err := unix.Waitid(unix.P_ALL, 0, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT|unix.WALL, nil); errors.Is(err, unix.ECHILD) {
		return nil
	}
	if _, err := os.Stat("/proc/thread-self/children"); err != nil { // not every kernel has it
		return table()
	}
	return descendants()
}

// descendants is the part of the table below this process, which is far quicker to read than the whole.
func descendants() (all []process) {
	seen := map[int]bool{}
	var visit func(parent int)
	visit = func(parent int) {
		for _, pid := range childrenOf(parent) {
			if p, found := lookUp(pid); found && !seen[pid] {
				seen[pid], all = true, append(all, p)
				visit(pid)
			}
		}
	}
	// One that ends meanwhile leaves its children to us, so look again. The limit is for those that never stop forking.
	for round, before := 0, -1; len(all) > before && round < 8; round++ {
		before = len(all)
		visit(os.Getpid())
	}
	return all
}

func childrenOf(pid int) (children []int) {
	dir := "/proc/" + strconv.Itoa(pid) + "/task/"
	threads, _ := os.ReadDir(dir) // it may have ended
	for _, thread := range threads {
		text, _ := os.ReadFile(dir + thread.Name() + "/children") // likewise
		for field := range strings.FieldsSeq(string(text)) {
			if child, err := strconv.Atoi(field); err == nil {
				children = append(children, child)
			}
		}
	}
	return children
}
