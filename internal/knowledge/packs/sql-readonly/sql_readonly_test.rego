package sql_readonly

denied(tool, args) if count(deny) > 0 with input as {"server": "s", "tool": tool, "args": args, "facts": {"commands": []}}

client(program, args) := rules if {
	call := {"server": "s", "tool": "Bash", "args": {}, "facts": {"commands": [{"program": program, "args": args, "dynamic": false}]}}
	rules := {f.rule | some f in (deny | confirm)} with input as call
}

test_reads_pass[sql] if {
	some sql in [
		"SELECT * FROM users WHERE note = 'drop table; delete' AND id = $1;",
		"-- update later\n/* insert */ select created_at, last_update, t.update from t",
		"WITH a AS (SELECT 1) SELECT replace(n, 'a', 'b'), truncate(x, 2) FROM a",
		"(select 1) union (select 2); select 'it''s'",
		"SELECT \"delete\", `update`, [insert] FROM t",
		"EXPLAIN ANALYZE SELECT 1",
		"SHOW CREATE TABLE t",
		"PRAGMA table_info(users)",
	]
	not denied("query", {"sql": sql})
	not denied("query", {"query": sql})
}

test_writes_are_denied[sql] if {
	some sql in [
		"DELETE FROM users",
		"select 1; DrOp table t",
		"/* select */ update t set a = 1",
		"WITH d AS (DELETE FROM t RETURNING *) SELECT * FROM d",
		"SELECT * INTO copy FROM t",
		"EXPLAIN ANALYZE INSERT INTO t VALUES (1)",
		"select setval /**/ ('s', 1)",
		`select "setval"('s', 1)`,
		`select '\''; drop table t; -- '`,
		`select '\'; drop table t; -- '`,
		"select 1 /*!50000 ; drop table t */",
		"select 1 --1; drop table t",
		"select $a$'$a$; drop table t; --'",
		"select 1 /* /* */ ' */; drop table t; --'",
		"select 1 truncate table t",
		"COPY t TO PROGRAM 'x'",
		"PRAGMA user_version = 2",
	]
	denied("query", {"sql": sql})
	denied("query", {"Query": sql})
}

test_lists_and_nesting if denied("batch", {"batch": [{"statements": ["select 1", "vacuum"]}]})

test_other_queries_pass if {
	not denied("web_search", {"query": "drop table in postgres"})
	not denied("query", {"query": "{ viewer { login } }"})
}

test_clients if {
	client("psql", ["app", "-Atc", "select 1"]) == set()
	client("psql", ["-c", `\dt`]) == set()
	client("sqlite3", ["app.db", ".tables"]) == set()
	client("mysql", ["--execute=drop table t"]) == {"not-read-only"}
	client("sqlite3", ["-json", "app.db", "delete from t"]) == {"not-read-only"}
	client("psql", ["-c", "select 1", "-f", "migrate.sql"]) == {"unseen-sql"}
	client("mysql", ["app"]) == {"unseen-sql"}
}
