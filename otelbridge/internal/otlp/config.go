package otlp

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
)

// The protocols.
const (
	GRPC      = "grpc"
	HTTPProto = "http/protobuf"
	HTTPJSON  = "http/json"
)

// A Signal is a kind of telemetry, as the names of variables spell it.
type Signal string

// The signals.
const (
	Traces  Signal = "TRACES"
	Metrics Signal = "METRICS"
)

// A Config says where one signal goes. Its fields win over the variables.
type Config struct {
	Signal             Signal
	Getenv             func(string) string
	Endpoint, Protocol string
	Headers            map[string]string
	UserAgent          string
	Warn               func(string) // gets what a collector remarks on a request that it accepts whole; may be nil
}

// variable returns the name and value of an exporter's option, the signal's own first.
func (c *Config) variable(option string) (name, value string) {
	name = "OTEL_EXPORTER_OTLP_" + string(c.Signal) + "_" + option
	if value = strings.TrimSpace(c.Getenv(name)); value == "" {
		name = "OTEL_EXPORTER_OTLP_" + option
		value = strings.TrimSpace(c.Getenv(name))
	}
	return name, value
}

// Named reports whether an endpoint is named, and the signal is not turned off.
func (c *Config) Named() bool {
	if _, endpoint := c.variable("ENDPOINT"); endpoint == "" && c.Endpoint == "" {
		return false
	}
	// The variable may be meant for the agent, so only "none" overrules an endpoint of our own.
	exporters := strings.ToLower(strings.TrimSpace(c.Getenv("OTEL_" + string(c.Signal) + "_EXPORTER")))
	return exporters == "" || strings.Contains(exporters, "otlp") || c.Endpoint != "" && exporters != "none"
}

// New returns a client. It connects when it first sends.
func New(c Config) (*Client, error) {
	client := &Client{timeout: 10 * time.Second, warn: c.Warn}
	name, protocol := c.variable("PROTOCOL")
	if c.Protocol != "" {
		name, protocol = "the protocol", c.Protocol
	}
	var err error
	if client.protocol, err = ParseProtocol(protocol); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if client.url, err = c.url(client.protocol); err != nil {
		return nil, err
	}
	if client.header, err = c.header(client.url); err != nil {
		return nil, err
	}
	switch name, value := c.variable("COMPRESSION"); strings.ToLower(value) {
	case "gzip":
		client.gzip = true
	case "", "none":
	default:
		return nil, fmt.Errorf("%s: %q is not a compression; use gzip or none", name, value)
	}
	if name, value := c.variable("TIMEOUT"); value != "" {
		ms, err := strconv.ParseUint(value, 10, 31)
		if err != nil {
			return nil, fmt.Errorf("%s: %q is not a number of milliseconds", name, value)
		}
		client.timeout = time.Duration(ms) * time.Millisecond
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: 90 * time.Second, ForceAttemptHTTP2: true}
	if transport.TLSClientConfig, err = c.tls(); err != nil {
		return nil, err
	}
	if client.protocol == GRPC {
		transport.Protocols, transport.DisableCompression = &http.Protocols{}, true
		transport.Protocols.SetHTTP2(true)
		transport.Protocols.SetUnencryptedHTTP2(true)
		if client.url.Scheme == "http" {
			transport.Proxy = nil // an HTTP/1 proxy cannot forward it
		}
	}
	// A redirect would take the headers, which hold credentials, to another host.
	client.http = &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return client, nil
}

// ParseProtocol returns the standard name of a protocol.
func ParseProtocol(text string) (string, error) {
	switch protocol := strings.ToLower(text); protocol {
	case "", "http":
		return HTTPProto, nil
	case GRPC, HTTPProto, HTTPJSON:
		return protocol, nil
	}
	return "", fmt.Errorf("%q is not an OTLP protocol; use %s, %s or %s", text, GRPC, HTTPProto, HTTPJSON)
}

func (c *Config) url(protocol string) (*url.URL, error) {
	name, endpoint := c.variable("ENDPOINT")
	if c.Endpoint != "" {
		name, endpoint = "the endpoint", c.Endpoint
	}
	if protocol == GRPC && !strings.Contains(endpoint, "://") {
		scheme := "https://"
		if _, insecure := c.variable("INSECURE"); strings.EqualFold(insecure, "true") {
			scheme = "http://"
		}
		endpoint = scheme + endpoint
	}
	u, err := url.Parse(endpoint)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, fmt.Errorf("%s is not an http or https URL, such as http://localhost:4318", name)
	}
	path := "/v1/" + strings.ToLower(string(c.Signal))
	switch {
	case protocol == GRPC && c.Signal == Traces:
		u.Path = "/opentelemetry.proto.collector.trace.v1.TraceService/Export"
	case protocol == GRPC:
		u.Path = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export"
	case strings.Contains(name, string(c.Signal)):
		u.Path = cmp.Or(u.Path, "/") // a signal's own endpoint is used as it is
	default:
		u.Path = strings.TrimSuffix(strings.TrimRight(u.Path, "/"), "/v1/traces") + path
	}
	return u, nil
}

// namesOther reports whether the variables name a collector on another host. Their
// headers are then its credentials, such as those of the agent's own telemetry.
func (c *Config) namesOther(to *url.URL) bool {
	_, endpoint := c.variable("ENDPOINT")
	if endpoint == "" {
		return false
	}
	if !strings.Contains(endpoint, "://") {
		endpoint = "//" + endpoint
	}
	u, err := url.Parse(endpoint)
	return err != nil || !strings.EqualFold(u.Hostname(), to.Hostname())
}

func (c *Config) header(to *url.URL) (http.Header, error) {
	name, text := c.variable("HEADERS")
	if c.namesOther(to) {
		text = ""
	}
	pairs, err := splitPairs(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	header := http.Header{"User-Agent": {c.UserAgent}}
	for _, source := range []map[string]string{pairs, c.Headers} {
		for key, value := range source {
			control := func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }
			separator := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r) }
			if key == "" || strings.ContainsFunc(key, separator) {
				return nil, errors.New("the name of a header is not valid; write each as name=value")
			} else if strings.ContainsFunc(value, control) {
				return nil, fmt.Errorf("the value of the header %s holds a control character", key)
			}
			header.Set(key, value)
		}
	}
	return header, nil
}

// ParsePairs reads "key=value,key=value", with percent escapes in both. Its errors
// do not quote the text, which may hold credentials.
func ParsePairs(text string) (map[string]string, error) {
	pairs, err := splitPairs(text)
	if err != nil {
		return nil, err
	}
	decoded := map[string]string{}
	for key, value := range pairs {
		key, err := url.PathUnescape(key)
		if err != nil {
			return nil, errors.New("a key has a percent sign that is not written as %25")
		}
		decoded[key] = value
	}
	return decoded, nil
}

// splitPairs decodes only the values, as the names of headers have no escapes.
func splitPairs(text string) (map[string]string, error) {
	pairs := map[string]string{}
	for i, pair := range strings.Split(text, ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		key, value, found := strings.Cut(pair, "=")
		value, err := url.PathUnescape(strings.TrimSpace(value))
		if key = strings.TrimSpace(key); !found || key == "" || err != nil {
			return nil, fmt.Errorf("entry %d is not key=value, with %%25 for a percent sign", i+1)
		}
		pairs[key] = value
	}
	return pairs, nil
}

func (c *Config) tls() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if name, path := c.variable("CERTIFICATE"); path != "" {
		pem, err := os.ReadFile(path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s: %s holds no PEM certificate", name, path)
		}
	}
	certName, cert := c.variable("CLIENT_CERTIFICATE")
	keyName, key := c.variable("CLIENT_KEY")
	if cert != "" || key != "" {
		pair, err := tls.LoadX509KeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("%s and %s must name a PEM certificate and its key: %w", certName, keyName, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
