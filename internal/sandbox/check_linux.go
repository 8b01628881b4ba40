package sandbox

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

var errNoBubblewrap = errors.New("the sandbox needs bubblewrap, and no bwrap is on the PATH; install the package bubblewrap")

// Check returns why no sandbox can be made here, with the narrowest fix, or nil.
func Check() error {
	if _, err := filter(true); err != nil {
		return err
	}
	return new(layout).probe()
}

func (l *layout) probe() error {
	bwrap, err := l.lookPath("bwrap")
	if err != nil {
		return errNoBubblewrap
	}
	args := append(strings.Fields(isolation), "--ro-bind", "/", "/", "--dev", "/dev", "--proc", "/proc", "/bin/sh", "-c", ":")
	out, err := exec.Command(bwrap, args...).CombinedOutput()
	if err == nil {
		return nil
	}
	said := strings.TrimSpace(string(out))
	return fmt.Errorf("bubblewrap cannot make a sandbox here (%s, %w); %s", said, err, fix(said, setting))
}

func setting(name string) string {
	text, _ := os.ReadFile("/proc/sys/" + strings.ReplaceAll(name, ".", "/")) // not every kernel has each
	return strings.TrimSpace(string(text))
}

// fix names the least that would let bubblewrap work, by what it said and the kernel's settings.
func fix(said string, setting func(string) string) string {
	switch {
	case setting("user.max_user_namespaces") == "0":
		return "user namespaces are off: raise the sysctl user.max_user_namespaces"
	case setting("kernel.unprivileged_userns_clone") == "0":
		return "user namespaces are off: set the sysctl kernel.unprivileged_userns_clone to 1"
	case setting("kernel.apparmor_restrict_unprivileged_userns") == "1" || strings.Contains(said, "RTM_NEWADDR"):
		return "AppArmor withholds user namespaces: allow them for bwrap alone, with `sudo apt install apparmor-profiles && " +
			"sudo ln -s /usr/share/apparmor/extra-profiles/bwrap-userns-restrict /etc/apparmor.d/ && sudo apparmor_parser -r /etc/apparmor.d/bwrap-userns-restrict`"
	case strings.Contains(said, "mount proc"):
		return "this container masks parts of /proc: start it with --security-opt systempaths=unconfined"
	}
	return "it needs user namespaces, which a container's seccomp profile or an outer sandbox may withhold"
}
