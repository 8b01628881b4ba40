package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// wrapperSyntax describes a program that runs the rest of its arguments: its
// flags that take a value, and how many operands come before the command.
func wrapperSyntax(program string) (valued string, skip int, ok bool) {
	switch program {
	case "sudo", "doas", "pkexec", "run0", "gsudo":
		return "-u -g -h -p -C -D -R -T -U -r -t --user --group --host --prompt --chdir --chroot", 0, true
	case "env":
		return "-u -C -S -P -a --unset --chdir --split-string", 0, true
	case "nice", "ionice":
		return "-n -c --adjustment --class --classdata", 0, true
	case "timeout":
		return "-s -k --signal --kill-after", 1, true
	case "stdbuf":
		return "-i -o -e", 0, true
	case "time":
		return "-f -o --format --output", 0, true
	case "exec":
		return "-a", 0, true
	case "strace", "ltrace":
		return "-o -e -p -s -u -E -P", 0, true
	case "chrt", "taskset", "gosu", "su-exec", "setarch", "faketime":
		return "", 1, true
	case "chroot":
		return "--userspec --groups", 1, true
	case "nsenter", "systemd-run", "unshare", "setpriv":
		return "-t --target --unit --property", 0, true
	case "npx", "bunx", "pnpx", "uvx":
		return "-p -c --package --call --from --with", 0, true
	case "dotenv", "sshpass", "proxychains", "proxychains4", "xvfb-run", "caffeinate":
		return "-e -f -p -s -t -n -w", 0, true
	}
	return "", 0, in(program, "command builtin nohup setsid busybox toybox unbuffer chronic torsocks fakeroot valgrind noglob "+
		"nocorrect cross-env rlwrap niceload catchsegv eatmydata wsl arch coproc shx")
}

// wrapper interprets the programs that run another.
func (c *call) wrapper() (out string, ok bool) {
	if valued, skip, ok := wrapperSyntax(c.program); ok {
		o := leadingOptions(c.args, valued)
		argv := o.operands[min(skip, len(o.operands)):]
		switch {
		case c.program == "command" && o.has("-v -V"):
			return "/usr/bin/" + head(argv) + "\n", true
		case in(c.program, "command builtin") && in(head(argv), "cd pushd popd"):
			return c.run(argv, c.stdin), true
		}
		child := c.startedBy(c.program)
		if dir := o.value("--chdir -D"); dir != "" || c.program == "env" && o.has("-C") {
			child.chdir(cmp.Or(dir, o.value("-C")))
		}
		for len(argv) > 0 && (child.export(argv[0]) || in(argv[0], "- --")) {
			argv = argv[1:]
		}
		switch text := o.value("-S --split-string --call"); {
		case text != "" || c.program == "npx" && o.has("-c"):
			return child.script(cmp.Or(text, o.value("-c"))+" "+strings.Join(argv, " "), c.stdin), true
		case c.program == "sudo" && o.has("-e --edit"):
			c.files(argv, touching())
			return "", true
		case len(argv) == 0 && in(c.program, "sudo doas") && o.has("-s -i --shell --login"):
			argv = []string{"sh"}
		case len(argv) == 0:
			return hole, true
		case len(argv) == 1 && c.program == "sudo" && o.has("-s -i --shell --login"):
			return child.script(argv[0], c.stdin), true
		}
		return child.run(argv, c.stdin), true
	}
	switch c.program {
	case "xargs":
		return c.xargs(), true
	case "parallel", "env_parallel", "parset", "sem", "rush":
		return c.parallelJobs(), true
	case "concurrently", "hyperfine":
		return c.eachOperand(), true
	case "su", "runuser", "script", "sg", "nix-shell":
		o := parseOptions(c.args, "-c --command -u -s -g --shell --run")
		switch text := o.value("-c --command --run"); {
		case text != "":
			return c.shellCode(text, nil), true
		case o.has("-u"):
			return c.start(o.operands), true
		}
		return c.shellCode(c.stdin, nil), true
	case "flock":
		rest := tail(leadingOptions(c.args, "-w -E --timeout").operands)
		if in(head(rest), "-c --command") {
			return c.shellCode(head(tail(rest)), nil), true
		}
		return c.start(rest), true
	case "watch", "entr":
		return c.shellCode(strings.Join(leadingOptions(c.args, "-n --interval").operands, " "), nil), true
	case "at", "batch":
		return c.shellCode(c.stdin, nil), true
	case "tmux":
		o := leadingOptions(tail(leadingOptions(c.args, "-L -S -f").operands), "-s -t -n -c -e -x -y")
		return c.shellCode(strings.Join(slices.DeleteFunc(slices.Clone(o.operands), func(s string) bool { return in(s, "Enter C-m") }), " "), nil), true
	case "screen":
		return c.start(leadingOptions(c.args, "-S -c -p").operands), true
	case "go":
		if head(c.args) != "run" {
			break
		}
		rest := leadingOptions(c.args[1:], "-C -tags -ldflags -gcflags -mod -modfile -exec -p").operands
		target, _, _ := strings.Cut(head(rest), "@")
		if dir := path.Clean(absolute(c.dir(), target)); strings.HasSuffix(strings.TrimSuffix(dir, "/main.go"), "/cmd/"+ownName) {
			return c.start(append([]string{ownName}, tail(rest)...)), true
		}
	case "uv", "poetry", "pipenv", "pdm", "hatch", "conda", "pixi", "bundle", "npm", "pnpm", "yarn", "mise", "direnv", "rbenv", "pyenv", "asdf":
		if verb := head(c.args); in(verb, "exec dlx") || verb == "run" && !in(c.program, "npm pnpm yarn mise") {
			rest := leadingOptions(c.args[1:], "-n -p --name --with --python --env-file --project --package --group --extra").operands
			if i := slices.Index(rest, "--"); c.program == "direnv" || c.program == "mise" && i >= 0 {
				rest = rest[min(max(i+1, 1), len(rest)):]
			}
			if c.program == "uv" && (head(rest) == "-" || path.Ext(head(rest)) == ".py") {
				rest = append([]string{"python"}, rest...)
			}
			return c.start(rest), true
		}
	case "cmake", "gio":
		rest := c.args
		if head(rest) == "-E" {
			rest = rest[1:]
		}
		if in(head(rest), "rm remove remove_directory trash") {
			return c.start(append([]string{"rm", "-r"}, rest[1:]...)), true
		}
	case "docker", "podman", "nerdctl", "docker-compose", "kubectl", "oc":
		return c.container(), true
	case "op", "doppler", "infisical", "aws-vault", "chamber", "dotenvx", "devbox", "nix", "mold", "perf", "nodemon", "watchexec", ownName:
		if i := slices.IndexFunc(c.args, func(arg string) bool { return arg == "--" || c.program == "nix" && in(arg, "-c --command") }); i >= 0 {
			c.unknown(c.args[:i])
			return c.start(c.args[i+1:]), true
		}
	}
	return "", false
}

// elsewhere returns a shell on another machine or in a container.
func (c *call) elsewhere(mounts [][2]string) *shell {
	child := c.startedBy(c.program)
	child.remote = &remote{mounts}
	child.set(dirVar, hole)
	return child
}

func (c *call) container() string {
	const valued = "-v -e -p -w -u -h -l -m -c -f -n -H --volume --mount --env --env-file --publish --workdir --user --name --network --net " +
		"--entrypoint --platform --label --hostname --memory --cpus --add-host --cap-add --device --gpus --restart --pull --pid " +
		"--security-opt --tmpfs --shm-size --namespace --container --context --kubeconfig --file --project-name --profile --image"
	rest := leadingOptions(c.args, valued).operands
	if in(head(rest), "compose container") {
		rest = leadingOptions(rest[1:], valued).operands
	}
	if !in(head(rest), "run exec create") || head(rest) == "create" && in(c.program, "kubectl oc") {
		return c.unknown(c.args)
	}
	o := leadingOptions(rest[1:], valued)
	argv := tail(o.operands)
	if i := slices.Index(rest, "--"); i >= 0 && in(c.program, "kubectl oc") {
		argv = rest[i+1:]
	}
	c.files(o.values("--env-file"), using())
	var mounts [][2]string
	for _, spec := range o.values("-v --volume --mount") {
		here, there, _ := strings.Cut(spec, ":")
		there, _, _ = strings.Cut(there, ":")
		for pair := range strings.SplitSeq(spec, ",") {
			if key, value, _ := strings.Cut(pair, "="); in(key, "src source") {
				here = value
			} else if in(key, "dst destination target") {
				there = value
			}
		}
		if looksLikePath(here) && there != "" {
			a := touching()
			if c.credentialByName(path.Clean(there)) != "" {
				a = using() // it is put where the image's own tools look for it
			}
			mounts = append(mounts, [2]string{path.Clean(there), c.file(c.expandHome(here), a)})
		}
	}
	child := c.elsewhere(mounts)
	if dir := o.value("-w --workdir"); dir != "" {
		child.chdir(dir)
	}
	if entry := o.value("--entrypoint"); entry != "" {
		argv = append([]string{entry}, argv...)
	}
	return cmp.Or(child.run(argv, c.stdin), hole)
}
