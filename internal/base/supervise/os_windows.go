package supervise

import (
	"cmp"
	"os"
	"os/exec"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

const orphansKeepParent = true

// Shell returns the command that runs a line in the system's shell.
func Shell(line string) *exec.Cmd {
	cmd := exec.Command(cmp.Or(os.Getenv("ComSpec"), "cmd.exe"))
	cmd.SysProcAttr = &syscall.SysProcAttr{CmdLine: `cmd /d /s /c "` + line + `"`} // cmd.exe has its own quoting
	return cmd
}

func prepare(*exec.Cmd) (ownGroup bool) { return false }

// terminate always forces: Windows has no gentler request.
func terminate(pid int, _ bool) {
	if p, err := os.FindProcess(pid); err == nil {
		_, _ = p.Kill(), p.Release() // it has gone, or is not ours to end
	}
}

func exitCode(state *os.ProcessState) int { return state.ExitCode() }

func table() []process { return rows(func(int) bool { return true }) }

func lookUp(pid int) (process, bool) {
	if found := rows(func(other int) bool { return other == pid }); len(found) > 0 {
		return found[0], true
	}
	return process{}, false
}

func rows(wanted func(pid int) bool) (all []process) {
	snapshot, err := windows.CreateToolhelp32Snapshot(windows.TH32CS_SNAPPROCESS, 0)
	if err != nil {
		return nil
	}
	defer windows.CloseHandle(snapshot) //nolint:errcheck // it was only read
	row := windows.ProcessEntry32{Size: uint32(unsafe.Sizeof(windows.ProcessEntry32{}))}
	for err := windows.Process32First(snapshot, &row); err == nil; err = windows.Process32Next(snapshot, &row) {
		if !wanted(int(row.ProcessID)) {
			continue
		}
		handle, err := windows.OpenProcess(windows.PROCESS_QUERY_LIMITED_INFORMATION, false, row.ProcessID)
		if err != nil {
			continue
		}
		var created, other windows.Filetime
		if windows.GetProcessTimes(handle, &created, &other, &other, &other) == nil {
			all = append(all, process{pid: int(row.ProcessID), parent: int(row.ParentProcessID), start: created.Nanoseconds()})
		}
		_ = windows.CloseHandle(handle)
	}
	return all
}
