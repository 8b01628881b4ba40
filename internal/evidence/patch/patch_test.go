package patch

import (
	"fmt"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	const diff = `diff --git a/query.sql b/query.sql
--- a/query.sql
+++ b/query.sql
@@ -1,2 +1,3 @@ context
--- a comment, not a file
+++ nor this
+select 1;

diff --git a/logo.png b/logo.png
Binary files a/logo.png and b/logo.png differ
diff --git "a/caf\303\251" "b/caf\303\251"
--- "a/caf\303\251"
+++ /dev/null
@@ -1 +0,0 @@
-gone
\ No newline at end of file
--- old name	2026-01-01
+++ new name	2026-01-02
@@ -0,0 +1,900 @@
+cut short`
	var got []string
	for _, f := range Parse(diff) {
		got = append(got, fmt.Sprintf("%s +%d -%d", f.Path, f.Added, f.Removed))
	}
	if want := "query.sql +2 -1, logo.png +0 -0, café +0 -1, new name +1 -0"; strings.Join(got, ", ") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDependencies(t *testing.T) {
	for _, c := range [][3]string{
		{"go.mod", "+require a.io/x v1.0.0\n+\tb.io/y/v2 v2.1.0 // indirect\n-\tc.io/z v1.0.0\n+\tc.io/z v1.1.0\n+go 1.26", "a.io/x b.io/y/v2"},
		{"web/package.json", `+  "left-pad": "^1.3.0", "@a/b": "latest",` + "\n" + `+  "version": "2.0.0", "test": "jest"` + "\n" + `+ "pad": "npm:lodash@4"`, "left-pad @a/b pad lodash"},
		{"package-lock.json", `+  "node_modules/a/node_modules/@s/b": {`, "@s/b"},
		{"requirements-dev.txt", "+Flask[async]>=2\n+# a comment\n+requests\n+-r base.txt", "Flask requests"},
		{"pyproject.toml", `+dependencies = ["httpx>=0.2", "rich"]` + "\n" + `+name = "mine"`, "httpx rich"},
		{"Cargo.toml", "+serde = { version = \"1\" }\n+rand = \"0.8\"\n+[dependencies.tokio]\n+edition = \"2021\"", "serde rand tokio"},
		{"Gemfile", "+gem 'rails', '~> 7'", "rails"},
		{"pom.xml", "+  <artifactId>log4j-core</artifactId>", "log4j-core"},
		{"README.md", `+ "left-pad": "^1.3.0"`, ""},
	} {
		var got []string
		for _, d := range Dependencies(Parse(fmt.Sprintf("--- a/%s\n+++ b/%[1]s\n@@ -1,9 +1,9 @@\n%s\n", c[0], c[1]))) {
			got = append(got, d.Name)
		}
		if want := c[2]; strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", c[0], got, want)
		}
	}
}
