// Package packs holds the text of the built-in packs, a folder for each. Load
// them by name with the rego package.
package packs

import "embed"

// Files has the packs' folders at its root.
//
//go:embed */*
var Files embed.FS
