package facts

import (
	"slices"
	"strings"
)

// systemProgram interprets the programs that can stop or wreck the machine.
func (c *call) systemProgram() (out string, ok bool) {
	if c.own {
		return "", false
	}
	o := parseOptions(c.args, "")
	name, verb := c.program, strings.ToLower(head(o.operands))
	if strings.HasPrefix(name, "mkfs.") || name == "format.com" {
		name, _, _ = strings.Cut(name, ".")
	}
	var harms bool
	switch name {
	case "mkfs", "mke2fs", "mkswap", "wipefs", "blkdiscard", "fdisk", "sfdisk", "sgdisk", "gdisk", "parted", "cryptsetup":
		if o.has("-l -p --list --print --help --version") || slices.Contains(o.operands, "print") || name == "wipefs" && len(o.flags) == 0 ||
			name == "cryptsetup" && !in(verb, "luksformat erase lukserase") {
			return hole, true
		}
		for _, file := range o.operands {
			if looksLikePath(file) {
				c.file(file, erasing())
			}
		}
		return hole, true
	case "shutdown", "reboot", "halt", "poweroff", "stop-computer", "restart-computer", "format-volume", "clear-disk", "killall5",
		"userdel", "deluser", "lvremove", "vgremove", "pvremove":
		harms = !o.has("--help") && (name != "shutdown" || !o.has("-c -k --show") && verb != "/a")
	case "init", "telinit":
		harms = in(verb, "0 6")
	case "systemctl", "launchctl":
		harms = in(verb, "poweroff reboot halt kexec rescue emergency")
	case "kill":
		// The first argument may be a signal, so -1 there is no process. In a container, 1 is only its program.
		harms = len(c.args) > 0 && !in(c.args[0], "-0 -l") && (slices.Contains(c.args[1:], "-1") || c.args[len(c.args)-1] == "1" && c.remote == nil)
	case "pkill", "killall":
		// With a user and no name, it takes all of that user's processes.
		harms = o.has("-u --user") && len(o.operands) == 1 && c.args[len(c.args)-1] == o.operands[0]
	case "crontab":
		if harms = o.has("-r") || verb == "/dev/null"; !harms {
			return "", false
		}
	case "diskutil":
		harms = anyOf(verb, strings.HasPrefix, "erase zerodisk randomdisk secureerase partitiondisk reformat")
	case "zfs", "zpool":
		harms = verb == "destroy"
	case "format":
		harms = hasDrive(verb)
	default:
		return "", false
	}
	if harms {
		c.effect("harm-system")
	}
	return hole, true
}
