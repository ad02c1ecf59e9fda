"""Changing a table's columns and indexes."""

import pytest
from adbc_driver_manager import Error
from harness import Server, rows


def test_a_table_is_altered_and_indexed(connection, table):
    with connection.cursor() as cursor:
        cursor.adbc_prepare("ALTER TABLE scratch DROP COLUMN body")
        cursor.execute("ALTER TABLE scratch ADD COLUMN name TEXT")
        cursor.adbc_statement.set_sql_query("CREATE INDEX names ON scratch USING fts (name)")
        assert cursor.adbc_statement.execute_update() == 0
        cursor.execute(
            "UPDATE scratch SET name = new.name FROM (VALUES (2, 'Tawny')) new (id, name) WHERE scratch.id = new.id"
        )
        assert rows(
            connection, "SELECT id FROM search('scratch', 'name:tawny +owl', syntax => 'query') WHERE name > ''"
        ) == [(2,)]
        assert "CREATE INDEX names" in rows(connection, "SHOW CREATE TABLE scratch")[0][3]
        cursor.execute("DROP INDEX names")
        assert "CREATE INDEX" not in rows(connection, "SHOW CREATE TABLE scratch")[0][3]
        with pytest.raises(Error, match=r"INVALID_ARGUMENT.*is the table's key"):
            cursor.execute("ALTER TABLE scratch DROP COLUMN id")
        with pytest.raises(Error, match="bad table name"):
            cursor.execute('ALTER TABLE scratch RENAME TO "../outside"')
        with pytest.raises(Error, match="not allowed here"):
            cursor.execute("UPDATE scratch SET name = f.name FROM 'names.csv' f")


def test_a_read_only_server_shows_a_definition_and_changes_none(tmp_path):
    with Server(tmp_path) as server, server.connect() as connection:
        rows(connection, "CREATE TABLE t (body TEXT)")
    with Server(tmp_path, "--read-only") as server, server.connect() as connection:
        assert "body TEXT" in rows(connection, "SHOW CREATE TABLE t")[0][3]
        for sql in [
            "ALTER TABLE t ADD COLUMN n INT",
            "ALTER TABLE t RENAME TO u",
            "CREATE INDEX ON t USING fts (body)",
            "DROP INDEX IF EXISTS i",
        ]:
            with pytest.raises(Error, match="read-only"):
                rows(connection, sql)
