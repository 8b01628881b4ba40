package sql_readonly

deny contains {"rule": "not-read-only", "message": message} if {
	some text in texts
	writes(text)
	message := "Only SQL that reads is allowed: SELECT, WITH, SHOW, DESCRIBE and EXPLAIN. Ask the user to make the change."
}

confirm contains {"rule": "unseen-sql", "message": message} if {
	some command in input.facts.commands
	command.program in {"psql", "mysql", "mariadb", "sqlite3", "duckdb"}
	unseen(command)
	message := sprintf("The SQL that %s would run cannot be seen. Give it on the command line to go on without approval.", [command.program])
}

writes(text) if {
	some statement in statements(text)
	not reads(statement)
}

# A function's name may be quoted.
writes(text) if calls_denied_function(regex.replace(lower(text), `["\x60\]]`, ""))

texts contains text if {
	walk(input.args, [path, text])
	is_string(text)
	keys := [lower(key) | some key in path; is_string(key)]
	key := keys[count(keys) - 1]
	key in data.params.arguments
	is_sql(key, text)
}

texts contains text if {
	some command in input.facts.commands
	some text in inline(command)
}

# Search tools have a query too, and so have GraphQL and PromQL.
is_sql(key, _) if not key in {"query", "queries"}

is_sql(_, _) if {
	not contains(lower(input.tool), "search")
	regex.match(`(?i)sql|postgres|maria|duckdb|database|snowflake|bigquery|clickhouse|(^|[^a-z])(db|pg)([^a-z]|$)`, concat(" ", [input.server, input.tool]))
}

is_sql(_, text) if {
	not regex.match(`(?i)search|find|fetch|lookup|docs`, input.tool)
	some statement in statements(text)
	regex.match(`^(select|with|explain|insert|update|delete|merge|replace|upsert|drop|alter|create|truncate|grant|revoke|call|exec|execute|do|copy|load|set|attach|pragma|vacuum|reindex|refresh|rename|lock|begin|comment)\b`, statement)
}

inline(command) := [text | some i, _ in command.args; text := flag_value(command.args, i)] if {
	command.program in {"psql", "mysql", "mariadb"}
}

# The first operand is the database. Commands that only describe it are no SQL.
inline(command) := [text | some text in array.slice(operands, 1, count(operands)); not regex.match(`^\.(tables|schema|indexes|headers|mode)[\w ]*$`, text)] if {
	command.program in {"sqlite3", "duckdb"}
	operands := [arg | some arg in command.args; not regex.match(`^--?\w+$`, arg)]
}

flag_value(args, i) := args[i + 1] if regex.match(`^(-[A-Za-z]*[ce]|--command|--execute)$`, args[i])

else := regex.replace(args[i], `^(-[ce]|--command=|--execute=)`, "") if regex.match("^(-[ce]|--command=|--execute=)", args[i])

unseen(command) if command.dynamic

unseen(command) if {
	command.program == "psql"
	some arg in command.args
	regex.match(`^(-[A-Za-z]*f$|-f|--file)`, arg)
}

unseen(command) if {
	count(inline(command)) == 0
	not regex.match(` (--version|--help|-V|-l|--list|\.\w+[\w ]*)$`, concat(" ", array.concat([""], command.args)))
}

# Databases disagree on what a string or a comment is, so a text must be
# harmless in each reading: PostgreSQL's, MySQL's, and SQLite's or SQL Server's.
# A comment that holds "/*" or starts with "!" is left in, and fails the check.
hidden := [
	`(?s)\be'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|--[^\n\r]*|/\*(?:[^*/]|\*+[^*/]|/+[^*/])*\*+/|\B\$\$.*?\$\$`,
	`(?s)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|\x60[^\x60]*\x60|#[^\n]*|--[ \t][^\n]*|^\s*--[^\n]*|/\*\*/|/\*(?:[^!m]|m[^!*]).*?\*/`,
	`(?s)'[^']*'|"[^"]*"|\x60[^\x60]*\x60|\[[^\]]*\]|--[^\n]*|/\*.*?\*/`,
]

statements(text) := {statement |
	some pattern in hidden
	some part in split(regex.replace(lower(text), pattern, " "), ";")
	statement := trim(part, " \t\r\n(")
	statement != ""
}

reads(statement) if {
	regex.match(`^(select|with|values|table|show|describe|desc|explain|from|summarize)\b`, statement)
	rest := regex.replace(statement, `^show\s+create\b|\b(insert|truncate)\s*\(`, " ")
	not regex.match(`(^|[^a-z_.\x60\[])(insert|update|delete|merge|drop|alter|create|truncate|grant|revoke|into|exec|execute|shutdown|kill|dbcc)\b`, rest)
	not regex.match(`/\*|\B\$[a-z_]\w*\$|\\`, rest)
	not calls_denied_function(rest)
}

reads(statement) if regex.match(`^(begin|begin (transaction )?read only|start transaction read only|commit|rollback|\\(d|l)[a-z+]*( [\w.*]+)?)$`, statement)

reads(statement) if regex.match(`^pragma\s+(\w+\.)?(table_x?info|table_list|index_(list|x?info)|foreign_key_list|database_list)\b[^=]*$`, statement)

calls_denied_function(statement) if {
	some match in regex.find_all_string_submatch_n(`(\w+)\s*\(`, statement, -1)
	match[1] in data.params.denied_functions
}
