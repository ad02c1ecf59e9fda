//! `index --sync`. Random histories are in `tests/session/sync.rs`.

use super::*;

#[test]
fn a_folder_is_the_same_source_from_any_working_directory() {
    let desk = Desk::new();
    desk.write("notes/owl.md", "owl");
    desk.write("notes/elm.md", "elm");
    desk.ok(&["index", "db/t", "notes"]);
    let absolute = desk.path().join("notes").display().to_string();
    let said = desk.ok(&["index", "db/t", &absolute, "--sync"]).err;
    assert_holds(&said, "Synced 0 new files, 0 changed, 0 removed and 2 unchanged");
    desk.write("notes/fir.md", "fir");
    fs::remove_file(desk.path().join("notes/elm.md")).unwrap();
    for arguments in [&["index", "../db/t", ".", "--sync"][..], &["index", "../db/t", "--sync"]] {
        succeeded(desk.command(arguments).current_dir(&absolute).output().unwrap());
        assert_eq!(desk.rows("SELECT path FROM t ORDER BY path"), "notes/fir.md\nnotes/owl.md\n");
    }
    assert_holds(&desk.ok(&["index", "db/t", &absolute]).err, "holds 4 rows");
    desk.fails(&["index", "db/t", "--sync"], "does not know all of its sources");
    let said = desk.ok(&["index", "db/t", "notes", "--sync"]).err;
    assert_holds(&said, "so all are replaced");
    assert_holds(&said, "holds 2 rows");
}

#[test]
fn a_missing_or_empty_source_or_a_broken_file_changes_nothing() {
    let desk = Desk::new();
    desk.write("set/a.csv", "body\nowl\n");
    desk.ok(&["index", "db/t", "set", "--sync"]);
    fs::remove_file(desk.path().join("set/a.csv")).unwrap();
    desk.write("set/README.md", "Only this is left.");
    desk.fails(&["index", "db/t", "set", "--sync"], "set: the folder holds no data files");
    desk.write("set/b.csv", "body\n\"elm\n");
    desk.fails(&["index", "db/t", "set", "--sync"], "never closed");
    fs::remove_dir_all(desk.path().join("set")).unwrap();
    desk.fails(&["index", "db/t", "set", "--sync"], "cannot read set");
    desk.fails(&["index", "db/t", "--sync"], "cannot read ");
    desk.fails(&["index", "db/t", "-", "--sync"], "is a pipe");
    assert_eq!(desk.rows("SELECT body FROM t"), "owl\n");
}

#[test]
fn the_readers_options_are_remembered_and_a_change_of_them_reads_everything() {
    let desk = Desk::new();
    desk.write("notes/a.md", "one two three four");
    desk.ok(&["index", "db/t", "notes", "--sync", "--chunk", "2"]);
    desk.write("notes/b.md", "five six seven");
    assert_holds(&desk.ok(&["index", "db/t", "notes", "--sync"]).err, "1 unchanged");
    assert_eq!(desk.rows("SELECT count(*) FROM t"), "4\n");
    assert_holds(&desk.ok(&["index", "db/t", "notes", "--sync", "--chunk", "9"]).err, "2 changed");
    assert_holds(&desk.ok(&["index", "db/t", "notes", "--sync", "--exclude", "a.*"]).err, "1 removed and 1 unchanged");
    assert_eq!(desk.rows("SELECT text FROM t"), "five six seven\n");
}

#[test]
fn new_columns_and_types_remake_a_table_unless_it_was_written_to() {
    let desk = Desk::new();
    desk.write("set/a.jsonl", r#"{"id": 1, "size": 1, "body": "owl"}"#);
    desk.ok(&["index", "db/t", "set", "--sync", "--key", "id"]);
    desk.write("set/b.jsonl", r#"{"id": 2, "size": 2.5, "tag": "fox"}"#);
    assert_holds(&desk.ok(&["index", "db/t", "set", "--sync"]).err, "so the table is made anew");
    assert_eq!(desk.rows("SELECT id, size FROM search('t', 'fox')"), "2,2.5\n");
    desk.rows("INSERT INTO t (id, body) VALUES (9, 'by hand')");
    desk.write("set/c.jsonl", r#"{"id": 3, "year": 2001}"#);
    assert_holds(&desk.ok(&["index", "db/t", "set", "--sync"]).err, "adding columns");
    desk.ok(&["compact", "db/t"]);
    desk.write("set/d.jsonl", r#"{"id": 4, "year": "soon"}"#);
    desk.fails(&["index", "db/t", "set", "--sync"], "\"soon\" does not fit the column year");
    assert_eq!(desk.rows("SELECT id, year FROM t ORDER BY id"), "1,\n2,\n3,2001\n9,\n");
}

#[test]
fn versions_that_join_a_column_of_numbers_get_a_note() {
    for flags in [&["--sync"][..], &[]] {
        let desk = Desk::new();
        desk.write("set/a.csv", "id,python,price\n1,3.1,2.50\n");
        desk.ok(&["index", "db/t", "set", "--key", "id"]);
        desk.write("set/b.csv", "id,python,price\n2,3.10,3.10\n");
        let source = if flags.is_empty() { "set/b.csv" } else { "set" };
        let said = desk.ok(&[&["index", "db/t", source], flags].concat()).err;
        assert_holds(&said, "the column python holds numbers");
        assert!(!said.contains("price"), "{said}");
        desk.write("c.csv", "id,python,price\n3,3.2,1\n4,3.20,1\n");
        assert_holds(&desk.ok(&["index", "db/t", "c.csv"]).err, "read as numbers, so 3.20 is the 3.2 above it");
    }
}

#[test]
fn sql_syncs_when_the_statement_runs() {
    let desk = Desk::new();
    desk.write("notes/a.md", "Eulen jagen");
    let call = "SELECT * FROM sync_files('t', 'notes', chunk => 1, analyzer => 'german')";
    desk.rows(&format!("EXPLAIN {call}"));
    assert!(!desk.path().join("db/t").exists());
    assert_eq!(desk.rows(call), "1,0,0,0,2,0\n");
    desk.write("notes/a.md", "Eulen");
    assert_eq!(desk.rows("SELECT rows_added, rows_removed FROM sync_files('t')"), "1,2\n");
    assert_eq!(desk.rows("SELECT text FROM search('t', 'Eule')"), "Eulen\n");
    desk.fails(&["sql", "db", "-c", "SELECT * FROM sync_files('../t', 'notes')"], "bad table name");
    desk.fails(&["sql", "-c", "SELECT * FROM sync_files('notes', 'notes')"], "holds files of yours");
}
