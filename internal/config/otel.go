package config

import (
	"net/url"
	"strings"
)

// OTel configures the export of spans and metrics. The standard OTEL_* variables fill in the rest.
type OTel struct {
	Endpoint Template          `yaml:"endpoint"`
	Protocol OTLPProtocol      `yaml:"protocol"`
	Headers  map[string]Secret `yaml:"headers"`
	File     string            `yaml:"file"`
	Content  bool              `yaml:"content"`
}

// An OTLPProtocol is a way to reach a collector.
type OTLPProtocol string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *OTLPProtocol) UnmarshalText(text []byte) error {
	if strings.EqualFold(string(text), "http") {
		text = []byte("http/protobuf")
	}
	return oneOf(p, text, "grpc", "http/protobuf", "http/json")
}

func checkOTel(f *File) error {
	endpoint := string(f.OTel.Endpoint)
	if endpoint != "" && f.OTel.File != "" {
		return f.Source.Errorf("otel.file", "otel has both an endpoint and a file; keep one")
	}
	if endpoint == "" || strings.Contains(endpoint, "${") {
		return nil
	}
	if u, err := url.Parse(endpoint); err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return f.Source.Errorf("otel.endpoint", "otel.endpoint must be an http or https URL, also for gRPC, such as http://localhost:4318")
	}
	return nil
}
