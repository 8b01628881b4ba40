package config

// Console configures the web page and the API for operators.
type Console struct{}

// Webhook says where requests for approval are announced.
type Webhook struct{}

func checkConsole(*File) error { return nil }
