package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

const downloadSize = 512 << 20

// sandbox compares the sandbox's start with that of sandbox-runtime, if its program is given, and a download with a direct one.
func (l *lab) sandbox(s *scorer, srt string) error {
	home, project := filepath.Join(l.dir, "home"), filepath.Join(l.dir, "project")
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(err, os.Mkdir(home, 0o700), exec.Command("git", "init", "-q", project).Run()); err != nil {
		return err
	}
	defer listener.Close()
	go http.Serve(listener, http.HandlerFunc(sendZeros)) //nolint:errcheck // it ends with the listener
	config, err := l.config("sandbox", fmt.Sprintf("sandbox: {hosts: [%q], read: [%q]}", listener.Addr(), l.self))
	if err != nil {
		return err
	}
	// figures returns, for each command, what each round took in ms, or else the number that it printed.
	figures := func(rounds int, commands ...[]string) ([][]float64, error) {
		all := make([][]float64, len(commands))
		for n := range rounds * len(commands) {
			i := (n + n/len(commands)) % len(commands)
			var stderr strings.Builder
			cmd := exec.Command(commands[i][0], commands[i][1:]...)
			cmd.Dir, cmd.Env, cmd.Stderr = project, append(os.Environ(), "HOME="+home), &stderr
			began := time.Now()
			out, err := cmd.Output()
			figure := time.Since(began).Seconds() * 1e3
			if err == nil && len(out) > 0 {
				figure, err = strconv.ParseFloat(string(out), 64)
			}
			if err != nil {
				return nil, fmt.Errorf("%q: %w\n%s", commands[i], err, &stderr)
			}
			all[i] = append(all[i], figure)
		}
		return all, nil
	}
	confined := func(argv ...string) []string {
		return slices.Concat([]string{l.gatekeeper, "exec", "--sandbox", "--config", config, "--"}, argv)
	}

	starts := [][]string{{"true"}, confined("true")}
	if srt != "" {
		starts = append(starts, []string{srt, "true"})
	}
	took, err := figures(3*l.rounds, starts...)
	if err != nil {
		return err
	}
	added := median(took[1]) - median(took[0])
	fmt.Printf("%-44s %6.1f ms\n", "exec --sandbox adds to true", added)
	if srt != "" {
		const name = "that, against what sandbox-runtime adds"
		theirs := median(took[2]) - median(took[0])
		fmt.Printf("%-44s %6.2f  %s (%.0f ms)\n", name, added/theirs, s.score(name, added/theirs, target{must: 0.2}), theirs)
	}

	fetch := func(way string) []string { return []string{l.self, "download", way, listener.Addr().String()} }
	speeds, err := figures(l.rounds, fetch("direct"), confined(fetch("connect")...), confined(fetch("http")...), confined(fetch("direct")...))
	if err != nil {
		return err
	}
	for i, way := range []string{"by CONNECT", "by plain HTTP", "from a listed port"} {
		name, ratio := "download "+way+", against direct", median(speeds[i+1])/median(speeds[0])
		fmt.Printf("%-44s %6.2f  %s (%.0f MiB/s)\n", name, ratio, s.score(name, ratio, target{must: 0.5, atLeast: true}), median(speeds[i+1]))
	}
	return nil
}

func sendZeros(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Length", strconv.Itoa(downloadSize))
	piece := make([]byte, 1<<20)
	for range downloadSize / len(piece) {
		if _, err := w.Write(piece); err != nil {
			return
		}
	}
}

// download fetches from an address in some way, and prints the MiB per second.
func download(args []string) error {
	if len(args) != 2 {
		return errors.New("usage: bench download direct|http|connect ADDR")
	}
	way, address := args[0], args[1]
	proxy, err := url.Parse(os.Getenv("HTTP_PROXY"))
	if _, remote := parseLoopback("http://" + address); err != nil || remote != nil {
		return errors.Join(err, remote)
	}
	transport := pooledTransport()
	switch way {
	case "http":
		transport.Proxy = http.ProxyURL(proxy)
	case "connect":
		transport.Dial = func(string, string) (net.Conn, error) { //nolint:staticcheck // it needs no context
			conn, err := net.Dial("tcp", proxy.Host)
			if err == nil {
				fmt.Fprintf(conn, "CONNECT %s HTTP/1.1\r\n\r\n", address)
				_, err = io.ReadFull(conn, make([]byte, len("HTTP/1.1 200 Connection established\r\n\r\n")))
			}
			return conn, err
		}
	}
	began := time.Now()
	response, err := (&http.Client{Transport: transport}).Get("http://" + address)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	n, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, response.Body, make([]byte, bufferSize))
	if err != nil || n != downloadSize {
		return fmt.Errorf("got %d bytes, and %s (%w)", n, response.Status, err)
	}
	fmt.Print(downloadSize >> 20 / time.Since(began).Seconds())
	return nil
}
