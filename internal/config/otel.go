package config

// OTel configures the export of spans and metrics.
type OTel struct{}

func checkOTel(*File) error { return nil }
