package config

import (
	"cmp"
	"net"
	"strings"
)

// DefaultConsole is where the console listens, unless told otherwise.
const DefaultConsole = "127.0.0.1:8751"

// Address returns where operators reach the console of a config.
func (c Console) Address() string {
	host, port, err := net.SplitHostPort(cmp.Or(c.Listen, DefaultConsole))
	if err != nil {
		port = c.Listen
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	scheme := "http://"
	if c.TLS.Cert != "" {
		scheme = "https://"
	}
	return cmp.Or(strings.TrimSuffix(c.URL, "/"), scheme+net.JoinHostPort(host, port))
}
