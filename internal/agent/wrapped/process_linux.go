package wrapped

import (
	"fmt"
	"os"
	"strings"
)

// process returns a process's name and its parent, which is 0 if it is not known.
func process(pid int) (name string, parent int) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid)) // "PID (NAME) STATE PARENT ..."
	_, rest, _ := strings.Cut(string(stat), "(")
	end := strings.LastIndexByte(rest, ')')
	if end < 0 {
		return "", 0
	}
	var state string
	_, _ = fmt.Sscan(rest[end+1:], &state, &parent) // it stays 0
	return rest[:end], parent
}
