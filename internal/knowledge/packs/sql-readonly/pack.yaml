name: sql-readonly
version: 1.0.0
kind: security
description: Lets SQL only read.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  arguments: [sql, query, queries, statement, statements, sql_query]
  denied_functions:
    [setval, nextval, set_config, pg_terminate_backend, pg_cancel_backend, pg_reload_conf, lo_import, lo_export, lo_unlink,
     dblink, dblink_exec, query_to_xml, load_extension, writefile, sys_exec, openrowset, openquery]
rules:
  not-read-only: A statement could change data, the schema or the session.
  unseen-sql: A database client reads its statements from a file or a pipe.
