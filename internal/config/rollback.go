package config

// Rollback says when a workspace is restored.
type Rollback struct{}
