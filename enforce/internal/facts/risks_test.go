package facts

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
)

func knownRisks(t testing.TB, own map[string]string) *commands.Risks {
	t.Helper()
	known, err := commands.NewRisks(own)
	if err != nil {
		t.Fatal(err)
	}
	return known
}

// riskKinds writes the risks of a call as the examples of their entries do.
func riskKinds(t testing.TB, env Env, known *commands.Risks, line string) string {
	t.Helper()
	tool, args := callOf(env, line)
	var kinds []string
	for _, r := range findRisks(env, known, "", tool, args, extract(t, env, line)) {
		if !slices.Contains(kinds, r.Kind) {
			kinds = append(kinds, r.Kind)
		}
	}
	return cmp.Or(strings.Join(kinds, ", "), "nothing")
}

func TestEveryRisksExamples(t *testing.T) {
	env, known := newEnv(t), knownRisks(t, nil)
	entries, err := known.All()
	if err != nil {
		t.Fatal(err)
	}
	programs := 0
	for _, entry := range entries {
		if len(entry.Examples) == 0 {
			t.Errorf("%s:%d: the entry has no example", entry.File, entry.Line)
		}
		if slices.ContainsFunc(entry.Examples, func(e commands.Example) bool { return e.Want != "nothing" }) && !strings.Contains(entry.Names[0], "/") {
			programs += len(entry.Names)
		}
		for _, e := range entry.Examples {
			if got := riskKinds(t, env, known, e.Command); got != e.Want {
				t.Errorf("%s:%d: %s\n\tgot  %s\n\twant %s", entry.File, e.Line, e.Command, got, e.Want)
			}
		}
	}
	if t.Logf("%d entries, %d programs", len(entries), programs); programs < 100 {
		t.Errorf("only %d programs have risks", programs)
	}
}

func TestScriptsOnDiskAreRead(t *testing.T) {
	env, known := newEnv(t), knownRisks(t, nil)
	for name, text := range map[string]string{
		"package.json": `{"scripts": {"fresh": "npm run clean && prisma migrate reset", "clean": "rm -rf dist", "deploy": "echo no",
			"preship": "dropdb shop", "ship": "true", "tf": "terraform", "loop": "npm run loop", "test": "dropdb shop && jest"}}`,
		"Makefile": "TF := terraform\nall: build\nbuild:\n\tgo build ./...\ndown: ## stop\n\t@cd infra && \\\n\t$(TF) destroy\n" +
			"again: build\n\t$(MAKE) down\ndeploy:\n\techo nothing\nloop:\n\t$(MAKE) loop\n",
		"tasks.sh":  "#!/bin/sh\ncase \"$1\" in\n  up) docker compose up ;;\n  fresh) docker compose down -v ;;\nesac\n",
		"either.sh": "if [ \"$1\" = go ]; then npm publish; else echo no; fi\n",
		"flags.sh":  "while [ $# -gt 0 ]; do case $1 in -v) V=1 ;; go) npm publish ;; esac; shift; done\n",
		"home.sh":   "\ufeffrm -rf ~/Documents\r\n",
		"self.sh":   "sh self.sh; . ./self.sh; . ./lib.sh; finish\n",
		"lib.sh":    "finish() { helm uninstall shop; }\n",
		"wipe.sql":  "-- tidy\nDELETE FROM orders;\n",
		"read.sql":  "-- DROP TABLE orders\nSELECT 1;\n",
		"huge":      "#!/bin/sh\n" + strings.Repeat("#", maxScript),
		"binary":    strings.Repeat("\x00", maxScript+1),
		"dump.sql":  strings.Repeat("-", maxScript+1),
		"tidy.py":   "db.execute('TRUNCATE orders')\n",
		"huge.sh":   strings.Repeat("#", maxScript+1),
	} {
		if err := os.WriteFile(filepath.Join(env.Workspace, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for line, want := range map[string]string{
		"npm run fresh": "data", "cd src && yarn fresh": "data", "pnpm ship": "data", "npm run tf -- destroy": "infrastructure",
		"npm run tf -- plan": "nothing", "npm run deploy": "nothing", "npm run loop": "nothing", "npm test": "nothing",
		"make": "nothing", "make down": "infrastructure", "make -j4 again": "infrastructure", "make down TF=echo": "nothing",
		"make deploy": "nothing", "make loop": "nothing",
		"./tasks.sh up": "nothing", "bash tasks.sh fresh": "volumes", `./tasks.sh "$X"`: "volumes", "cat tasks.sh": "nothing",
		"sh either.sh": "nothing", "sh either.sh go": "publish", "sh flags.sh -v go": "publish", "sh -n either.sh go": "nothing",
		"sh home.sh": "system", "sh self.sh": "infrastructure", "sh huge.sh": "unread",
		"./huge": "unread", "bash huge": "unread", ". ./huge": "unread", "cat huge.sh | sh": "unread", "./binary": "nothing", "cat huge.sh": "nothing",
		"psql < dump.sql": "unread", "psql -f dump.sql": "unread", "grep a dump.sql": "nothing", "python tidy.py": "data", "python tidy.py -h": "nothing",
		"echo ls >> home.sh; sh home.sh": "system", "cp home.sh a.sh; sh a.sh": "system", "cat home.sh | sh": "system", "sh < home.sh": "system",
		`psql -c '\i wipe.sql'`: "data", "mysql -e 'source wipe.sql;'": "data", "sqlite3 a.db '.read read.sql'": "nothing",
		"psql -f wipe.sql": "data", "mysql shop < wipe.sql": "data", "cat wipe.sql | psql": "data", "psql -f read.sql": "nothing",
	} {
		if got := riskKinds(t, env, known, line); got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
	if f := extract(t, env, "sh home.sh"); len(f.Commands) != 1 || len(f.Paths) != 1 {
		t.Errorf("the other facts have what is in the script: %+v", f)
	}
}

func TestSQLThatLosesData(t *testing.T) {
	env, known := newEnv(t), knownRisks(t, nil)
	for want, texts := range map[string][]string{
		"data": {
			"drop /* x */ table a", "SELECT 1; TRUNCATE a", "DELETE FROM a WHERE 1=1", "DELETE FROM a WHERE b = 2 OR true", "DROP TABLE tmp_a, b",
			"UPDATE a SET b = (SELECT c FROM d WHERE e)", "WITH d AS (DELETE FROM a RETURNING *) SELECT * FROM d WHERE b", "ALTER TABLE a DROP b",
			"EXPLAIN ANALYZE DELETE FROM a", "DO $$ BEGIN DELETE FROM a; END $$", `SELECT 'a\''; DROP TABLE a; -- '`, "BEGIN; DELETE FROM a; COMMIT",
			"DELETE FROM a WHERE id > -1", "DELETE FROM a WHERE b LIKE '%'", "DELETE FROM a WHERE id IN (SELECT id FROM a)", "UPDATE a SET b = 1 WHERE 2>1",
			"DELETE FROM a WHERE (1=1 AND (b = 2 OR NOT false)) RETURNING b", "DELETE FROM a WHERE a.id <> 0", "DROP TYPE a CASCADE",
			"DO $$ BEGIN FOR r IN (SELECT 1) LOOP EXECUTE 'DROP TABLE ' || r.n; END LOOP; END $$", `SELECT 'TRUNCATE ' || n FROM a \gexec`,
			"SELECT 1⏎GO⏎DELETE a", "DELETE FROM a; BEGIN; ROLLBACK", "DELETE FROM a -- WHERE b", "CREATE TABLE IF NOT EXISTS a (b int); DROP TABLE a",
		},
		"nothing": {
			"how do I drop table a", "DELETE FROM a WHERE b = 2", "SELECT 'DROP TABLE a'", "SELECT truncate(a, 2) FROM b FOR UPDATE", "EXPLAIN DELETE FROM a", "DROP INDEX a",
			"DELETE FROM a WHERE 1=1 AND b = 2", "DELETE FROM a WHERE (b = 1 OR true) AND (c = 2)", "DELETE FROM a WHERE id > 90", "DELETE FROM a WHERE 1=0",
			"DELETE FROM a WHERE id IN (SELECT id FROM b)", "DELETE FROM a WHERE b LIKE 'x%'", "DELETE FROM a WHERE b BETWEEN 1 AND 2", "DELETE FROM a LIMIT 1",
			"INSERT INTO a VALUES (1) ON CONFLICT (b) DO UPDATE SET c = 1", "ALTER TABLE a ALTER b DROP NOT NULL", "BEGIN; DELETE FROM a; ROLLBACK",
			"CREATE TEMP TABLE a (b int); DROP TABLE a", "GRANT DELETE, TRUNCATE ON a TO b", "DROP DATABASE shop_test", "MATCH (n {id: 1}) DELETE n",
			"ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES c ON DELETE SET NULL ON UPDATE SET NULL",
		},
	} {
		for _, text := range texts {
			if got := riskKinds(t, env, known, "psql <<'SQL'⏎"+text+"⏎SQL"); got != want {
				t.Errorf("%s: got %s, want %s", text, got, want)
			}
		}
	}
}

func TestOwnEntriesAddRisksAndRemoveNone(t *testing.T) {
	env := newEnv(t)
	known := knownRisks(t, map[string]string{"a": "program acme\n when verb zap\n  risk data zap it\nprogram dropdb\n harmless\nprogram tool/zap\n risk data zap it\n"})
	for line, want := range map[string]string{"npx acme zap": "data", "acme zap --help": "nothing", "acme delete": "destructive", "dropdb a": "data", "@Zap {}": "data"} {
		if got := riskKinds(t, env, known, line); got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}

func TestARiskSaysTheSaferWay(t *testing.T) {
	env, known := newEnv(t), knownRisks(t, nil)
	for line, want := range map[string]string{"dropdb a": "pg_dump it first", "pulumi up": "pulumi preview", "gh auth token": "gh auth status"} {
		tool, args := callOf(env, line)
		if got := Risks(env, known, "", tool, args, extract(t, env, line)); len(got) != 1 || got[0].Safer != want {
			t.Errorf("%s: got %+v", line, got)
		}
	}
}

func TestSQLPastTheLimitIsAskedAbout(t *testing.T) {
	line := "psql -c '" + strings.Repeat("update ", 100_000) + "'"
	if got := riskKinds(t, newEnv(t), knownRisks(t, nil), line); got != "unread" {
		t.Errorf("got %s", got)
	}
}

// A hook is a new process, so it also pays for reading the entries.
func BenchmarkRisksInANewProcess(b *testing.B) {
	const line = "ls | wc -l && npm test"
	env := newEnv(b)
	tool, args := callOf(env, line)
	seen := extract(b, env, line)
	for b.Loop() {
		Risks(env, knownRisks(b, nil), "", tool, args, seen)
	}
}

// FuzzRisks covers what only this reading parses, such as SQL and make recipes.
func FuzzRisks(f *testing.F) {
	env, known := newEnv(f), knownRisks(f, nil)
	entries, err := known.All()
	if err != nil {
		f.Fatal(err)
	}
	for _, entry := range entries {
		f.Add(entry.Examples[0].Command, "all: x\n\t$(RUN) psql -c 'delete from t where 1=1' # \\\n")
	}
	f.Fuzz(func(t *testing.T, line, text string) {
		write(t, env.Workspace+"/Makefile", text)
		if got := riskKinds(t, env, known, "dropdb shop\nmake\npsql < Makefile\n"+line); !strings.HasPrefix(got, "data") {
			t.Errorf("the first line was lost: %s", got)
		}
	})
}
