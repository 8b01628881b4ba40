package supervise

import (
	"errors"

	"golang.org/x/sys/unix"
)

// tableIfParent spares reading the table when we have no child. We adopt orphans, so we have no descendant then either.
func tableIfParent() []process {
	var info unix.Siginfo
	if err := unix.Waitid(unix.P_ALL, 0, &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT|unix.WALL, nil); errors.Is(err, unix.ECHILD) {
		return nil
	}
	return table()
}
