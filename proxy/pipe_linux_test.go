package proxy_test

import (
	"bufio"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/gatekeeper/gatekeeper/proxy"
)

func TestPipesGrowOnlyForLargeMessages(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.options.Server.Command = []string{"cat"}
	in, input, err := os.Pipe()
	r.must(err)
	output, out, err := os.Pipe()
	r.must(err)
	defer output.Close()
	defer out.Close()
	size := func() int {
		n, err := unix.FcntlInt(output.Fd(), unix.F_GETPIPE_SZ, 0)
		r.must(err)
		return n
	}
	before, lines, served := size(), bufio.NewReader(output), make(chan error, 1)
	go func() { served <- proxy.ServeStdio(t.Context(), in, out, r.options) }()
	for _, step := range [][2]int{{10, before}, {200 << 10, 1 << 20}} {
		fmt.Fprintln(input, note("echo", `{"x":"`+strings.Repeat("x", step[0])+`"}`))
		_, err := lines.ReadString('\n')
		r.must(err)
		r.equal(size(), step[1])
	}
	input.Close()
	r.must(receive(r, served, "the proxy to end"))
}
