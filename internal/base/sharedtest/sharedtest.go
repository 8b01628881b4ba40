// Package sharedtest finds the test material in ../shared, which is not part of the project.
package sharedtest

import (
	"os"
	"path/filepath"
	"testing"
)

// Path returns where a file of ../shared is. If it is absent the test is skipped, or fails if CI is true.
func Path(t testing.TB, name string) string {
	t.Helper()
	root, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for !isProject(root) && root != filepath.Dir(root) {
		root = filepath.Dir(root)
	}
	path := filepath.Join(root, "..", "shared", name)
	if _, err := os.Stat(path); err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("this test needs ../shared: %v", err)
	} else if err != nil {
		t.Skipf("skipped, as ../shared is absent: %v", err)
	}
	return path
}

func isProject(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, "go.mod"))
	return err == nil
}
