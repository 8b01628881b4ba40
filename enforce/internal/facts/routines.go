package facts

// routine returns the code that an entry names for what its steps cannot say.
// A routine finds its entry and parsed options in the call, and returns the program's output.
func routine(name string) func(*call) string {
	switch name {
	case "awk":
		return (*call).awk
	case "cloud-copy":
		return (*call).cloudCopy
	case "cmdlet":
		return (*call).cmdlet
	case "container":
		return (*call).container
	case "copy":
		return (*call).transfer
	case "curl":
		return (*call).curl
	case "cut":
		return (*call).cut
	case "dd":
		return (*call).dd
	case "decode":
		return (*call).decode
	case "fd":
		return (*call).fd
	case "find":
		return (*call).find
	case "gh":
		return (*call).gh
	case "git":
		return (*call).git
	case "go-run":
		return (*call).goRun
	case "http":
		return (*call).http
	case "interpreter":
		return (*call).interpreter
	case "jq":
		return (*call).jq
	case "keys":
		return (*call).keyTool
	case "ls":
		return (*call).ls
	case "make":
		return (*call).make
	case "netcat":
		return (*call).netcat
	case "openssl":
		return (*call).openssl
	case "package-script":
		return (*call).packageScript
	case "parallel":
		return (*call).parallelJobs
	case "permissions":
		return (*call).permissions
	case "posix-shell":
		return (*call).posixShell
	case "remote-copy":
		return (*call).remoteCopy
	case "rmdir":
		return (*call).rmdir
	case "search":
		return (*call).search
	case "sed":
		return (*call).sed
	case "socat":
		return (*call).socat
	case "ssh":
		return (*call).ssh
	case "tar":
		return (*call).tar
	case "tee":
		return (*call).tee
	case "web-request":
		return (*call).webRequest
	case "wget":
		return (*call).wget
	case "windows-shell":
		return (*call).windowsShell
	case "xargs":
		return (*call).xargs
	case "zip":
		return (*call).zip
	}
	return func(c *call) string {
		c.exhausted = true
		return hole
	}
}
