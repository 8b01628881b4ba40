// Package packs holds the built-in packs, a folder for each. It also finds and
// decodes the files of any pack, and says what Rego in them may use.
package packs

import "embed"

// BuiltIn has the packs' folders at its root.
//
//go:embed */*
var BuiltIn embed.FS
