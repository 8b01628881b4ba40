package sandbox

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A socket in the file system can be connected to through a read-only mount. Where Landlock
// can, it admits only those that were made inside. Elsewhere the filter refuses them all.
const landlockWithSockets = 9

func landlockVersion() int {
	version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno != 0 {
		return 0
	}
	return int(version)
}

// shutOutSockets binds this thread, and what it becomes.
func shutOutSockets() error {
	// Any ruleset forbids moving a file to another folder, unless it allows that.
	attr := unix.LandlockRulesetAttr{Handled_access_fs: unix.LANDLOCK_ACCESS_FS_RESOLVE_UNIX | unix.LANDLOCK_ACCESS_FS_REFER}
	ruleset, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&attr)), unsafe.Sizeof(attr), 0)
	if errno != 0 {
		return fmt.Errorf("making a Landlock ruleset: %w", errno)
	}
	root, err := unix.Open("/", unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	rule := unix.LandlockPathBeneathAttr{Allowed_access: unix.LANDLOCK_ACCESS_FS_REFER, Parent_fd: int32(root)}
	_, _, errno = unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE, ruleset, unix.LANDLOCK_RULE_PATH_BENEATH, uintptr(unsafe.Pointer(&rule)), 0, 0, 0)
	if errno == 0 {
		_, _, errno = unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, ruleset, 0, 0)
	}
	if errno != 0 {
		return fmt.Errorf("entering the Landlock ruleset: %w", errno)
	}
	return nil
}

// filter returns the seccomp program. It refuses what namespaces do not cover: typing into the terminal,
// the kernel's keyrings, sockets to a hypervisor, and io_uring, which makes sockets unseen.
func filter(unixSockets bool) ([]byte, error) {
	arch, known := map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}[runtime.GOARCH]
	if !known {
		return nil, fmt.Errorf("the sandbox needs an amd64 or arm64 processor, not %s", runtime.GOARCH)
	}
	type program = []unix.SockFilter
	const (
		number, architecture, firstArgument, secondArgument = 0, 4, 16, 24 // in struct seccomp_data

		jump = unix.BPF_JMP | unix.BPF_K
		x32  = 0x40000000
	)
	load := func(offset uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
	}
	fail := func(errno unix.Errno) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(errno)}
	}
	p := program{
		load(architecture), {Code: jump | unix.BPF_JEQ, K: arch, Jt: 1}, fail(unix.ENOSYS),
		load(number), {Code: jump | unix.BPF_JGE, K: x32, Jf: 1}, fail(unix.ENOSYS),
	}
	for _, call := range []uint32{unix.SYS_KEYCTL, unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY, unix.SYS_IO_URING_SETUP} {
		p = append(p, unix.SockFilter{Code: jump | unix.BPF_JEQ, K: call, Jf: 1}, fail(unix.ENOSYS))
	}
	refuse := func(call, argument, mask, value uint32) {
		p = append(p, program{
			load(number), {Code: jump | unix.BPF_JEQ, K: call, Jf: 4},
			load(argument), {Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: mask}, {Code: jump | unix.BPF_JEQ, K: value, Jf: 1}, fail(unix.EPERM),
		}...)
	}
	const whole, socketType = 0xffffffff, 0xf
	refuse(unix.SYS_IOCTL, secondArgument, whole, unix.TIOCSTI)
	refuse(unix.SYS_IOCTL, secondArgument, whole, unix.TIOCLINUX)
	refuse(unix.SYS_SOCKET, firstArgument, whole, unix.AF_VSOCK)
	if !unixSockets {
		refuse(unix.SYS_SOCKET, firstArgument, whole, unix.AF_UNIX)
		refuse(unix.SYS_SOCKETPAIR, secondArgument, socketType, unix.SOCK_DGRAM) // half of such a pair can send anywhere
		refuse(unix.SYS_SOCKETPAIR, secondArgument, socketType, unix.SOCK_RAW)
	}
	return binary.Append(nil, binary.NativeEndian, append(p, unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW}))
}
