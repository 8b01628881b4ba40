package supervise

import "golang.org/x/sys/unix"

func table() (all []process) {
	rows, _ := unix.SysctlKinfoProcSlice("kern.proc.all") // without it, only the command itself is ended
	for i := range rows {
		all = append(all, processOf(&rows[i]))
	}
	return all
}

func lookUp(pid int) (process, bool) {
	row, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil || pid == 0 {
		return process{}, false
	}
	return processOf(row), true
}

func processOf(row *unix.KinfoProc) process {
	const zombie = 5 // SZOMB
	return process{int(row.Proc.P_pid), int(row.Eproc.Ppid), int(row.Eproc.Pgid), row.Proc.P_starttime.Nano(), row.Proc.P_stat == zombie}
}
