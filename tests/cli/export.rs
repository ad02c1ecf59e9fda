//! Files in SQL: `COPY ... TO`, and reading with options.

use super::*;

impl Desk {
    #[track_caller]
    fn sql(&self, statements: &str) -> Printed {
        self.ok(&["sql", "db", "--format", "csv", "-c", statements])
    }
}

#[test]
fn a_copy_in_every_format_reads_back() {
    let desk = Desk::new();
    desk.sql(
        "CREATE TABLE t WITH (key = 'id') AS SELECT column1 AS id, column2 AS body, column3 AS tags, \
         named_struct('n', column1) AS meta, CAST(NULL AS TEXT) AS blank \
         FROM VALUES (1, ' an \"owl\",\tat\nnight ', ['a', 'b,c']), (2, 'crème', NULL)",
    );
    let formats =
        "csv tsv tab json jsonl ndjson parquet pq arrow arrows feather ipc CSV.GZ tsv.bz2 jsonl.zst json.xz parquet.gz";
    let names: Vec<_> = formats.split(' ').map(|extension| format!("out/a.{extension}")).collect();
    desk.sql(&names.iter().map(|name| format!("COPY t TO '{name}';")).collect::<String>());
    let read = desk.sql(&names.iter().map(|name| format!("SELECT * FROM '{name}';")).collect::<String>()).out;
    assert_eq!(read, desk.sql("SELECT * FROM t").out.repeat(names.len()));
    assert_eq!(fs::read_dir(desk.path().join("out")).unwrap().count(), names.len());
    assert!(fs::read(desk.path().join("out/a.jsonl.zst")).unwrap().starts_with(b"\x28\xb5\x2f\xfd"));
    assert!(fs::read(desk.path().join("out/a.tsv")).unwrap().starts_with(b"id\tbody\t"));
    desk.sql("TRUNCATE t");
    desk.ok(&["index", "db/t", "out/a.csv"]);
    assert_eq!(desk.rows("SELECT tags[2], meta.n FROM t ORDER BY id"), "\"b,c\",1\n,2\n");

    desk.sql("COPY (SELECT id, tags FROM t ORDER BY id) TO 'b.tsv.gz' OPTIONS ('format.has_header' false)");
    assert_eq!(
        desk.rows("SELECT * FROM read_files('b.tsv.gz', columns => ['n', 'tags'])"),
        "1,\"[\"\"a\"\",\"\"b,c\"\"]\"\n2,\n"
    );
    desk.sql("COPY t TO 'set/' STORED AS CSV PARTITIONED BY (id)");
    assert_eq!(desk.rows("SELECT id, meta FROM 'set' ORDER BY id DESC LIMIT 1"), "2,\"{\"\"n\"\":2}\"\n");
    desk.fails(&["sql", "db", "-c", "COPY t TO 'a.xlsx'"], "COPY cannot write a.xlsx");
}

#[test]
fn a_copy_that_fails_leaves_the_file_as_it_was() {
    let desk = Desk::new();
    desk.write("out/a.csv", "n\n1\n");
    let late = "COPY (SELECT 1 / (value - 50000) FROM generate_series(1, 60000)) TO 'out/a.csv'";
    desk.fails(&["sql", "db", "-c", late], "Divide by zero");
    desk.sql("COPY (SELECT n + 1 AS n FROM 'out/a.csv') TO 'out/a.csv'");
    assert_eq!(fs::read_to_string(desk.path().join("out/a.csv")).unwrap(), "n\n2\n");
    assert_eq!(fs::read_dir(desk.path().join("out")).unwrap().count(), 1);
}

#[test]
fn maps_with_any_keys_and_unions_are_json() {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, RecordBatch, UnionBuilder};
    use datafusion::arrow::datatypes::{Float64Type, Int32Type};
    use datafusion::arrow::ipc::writer::StreamWriter;

    let mut union = UnionBuilder::new_dense();
    union.append::<Int32Type>("whole", 1).unwrap();
    union.append::<Float64Type>("real", 2.5).unwrap();
    union.append_null::<Int32Type>("whole").unwrap();
    let batch = RecordBatch::try_from_iter([("u", Arc::new(union.build().unwrap()) as ArrayRef)]).unwrap();
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch).unwrap();
    let desk = Desk::new();
    desk.write("a.arrows", writer.into_inner().unwrap());
    let query = "SELECT u, MAP {1: 'a', 2: NULL} AS m FROM 'a.arrows'";
    let lines =
        ["1", "2.5", "null"].map(|value| format!("{{\"u\":{value},\"m\":{{\"1\":\"a\",\"2\":null}}}}\n")).concat();
    assert_eq!(desk.ok(&["sql", "db", "--format", "jsonl", "-c", query]).out, lines);
    desk.sql(&format!("COPY ({query}) TO 'a.jsonl'"));
    assert_eq!(fs::read_to_string(desk.path().join("a.jsonl")).unwrap(), lines);
}

#[test]
fn maps_read_back_into_their_table() {
    let desk = Desk::new();
    desk.sql("CREATE TABLE t WITH (key = 'id') AS SELECT 1 AS id, MAP {7: 'a', 8: NULL} AS m UNION ALL SELECT 2, NULL");
    let before = desk.rows("SELECT * FROM t ORDER BY id");
    for name in ["a.jsonl", "a.csv"] {
        desk.sql(&format!("COPY t TO '{name}'; TRUNCATE t"));
        desk.ok(&["index", "db/t", name]);
        assert_eq!(desk.rows("SELECT * FROM t ORDER BY id"), before);
    }
}

#[test]
fn a_copy_says_what_will_not_read_back_as_it_was() {
    let desk = Desk::new();
    assert_holds(&desk.sql("COPY (SELECT X'01ff' AS b) TO 'a.jsonl'").err, "b is written in hexadecimal");
    assert_eq!(desk.rows("SELECT decode(b, 'hex') = X'01ff' FROM 'a.jsonl'"), "true\n");
    let rows = "SELECT * FROM VALUES (1, 'a'), (NULL, '')";
    assert_holds(&desk.sql(&format!("COPY ({rows}) TO 'a.csv'")).err, "of which there are 1, are skipped");
    assert_eq!(desk.sql(&format!("COPY ({rows}) TO 'b.jsonl'")).err, "");
}

#[test]
fn a_single_column_that_holds_other_delimiters_reads_back() {
    let desk = Desk::new();
    desk.sql("COPY (SELECT column1 AS x FROM VALUES ('a;b'), ('c;d')) TO 'one.csv'");
    assert_eq!(desk.rows("SELECT replace(x, ';', '+') FROM 'one.csv' ORDER BY 1"), "a+b\nc+d\n");
}

#[test]
fn versions_in_the_names_of_folders_stay_apart() {
    let desk = Desk::new();
    desk.write("p/version=3.1/a.csv", "body\nowl\n");
    desk.write("p/version=3.10/a.csv", "body\nelm\n");
    assert_eq!(desk.rows("SELECT version FROM 'p' ORDER BY body"), "3.10\n3.1\n");
}

#[test]
fn a_sync_reads_a_file_once_however_often_it_is_named() {
    let desk = Desk::new();
    desk.write("k/a.csv", "body\nowl\n");
    for _ in 0..2 {
        desk.ok(&["index", "db/k", "k", "k/a.csv", "--sync"]);
        assert_eq!(desk.rows("SELECT count(*) FROM k"), "1\n");
    }
}

#[test]
fn read_files_takes_globs_and_the_readers_options() {
    let desk = Desk::new();
    desk.write("d/a.txt", "1:it's\n");
    desk.write("d/it's.txt", "2:elm\n");
    desk.write("d/c.md", "one two three");
    let call = "read_files('d/*.txt', read_as => 'csv', delimiter => ':', columns => 'id,body')";
    assert_eq!(desk.rows(&format!("SELECT read_files.id + 1, body FROM {call} ORDER BY 1")), "2,it's\n3,elm\n");
    assert_eq!(
        desk.rows("SELECT f.text FROM read_files(['d'], exclude => ['a.*', 'it''s*'], chunk => 2) f"),
        "one two\nthree\n"
    );
    assert_eq!(desk.rows("SELECT count(*) FROM 'd/*.txt'"), "2\n");
    desk.fails(&["sql", "db", "-c", "SELECT * FROM read_files('d', chunks => 2)"], "unknown option 'chunks'");
    desk.fails(&["sql", "db", "-c", "SELECT * FROM read_files('d' || '')"], "written out");
}

#[test]
fn a_quoted_path_means_the_files_even_if_a_table_has_their_name() {
    let desk = Desk::new();
    for text in ["owl", "elm"] {
        desk.write("notes/a.md", text);
        desk.sql("CREATE OR REPLACE TABLE notes AS SELECT * FROM 'notes'");
        assert_eq!(desk.rows("SELECT text FROM notes"), format!("{text}\n"));
    }
    assert_eq!(desk.rows("DELETE FROM 'notes'"), "1\n");
}

#[test]
fn replacing_a_table_names_the_options_that_are_dropped() {
    let desk = Desk::new();
    desk.sql("CREATE TABLE t WITH (key = 'id', analyzer = 'german') AS SELECT 1 AS id, 'Eule' AS body");
    let same = "CREATE OR REPLACE TABLE t WITH (key = 'id', analyzer = 'french') AS SELECT * FROM t";
    assert_eq!(desk.sql(same).err, "");
    let warning = desk.sql("CREATE OR REPLACE TABLE t AS SELECT *, 0 AS n FROM t").err;
    assert_holds(&warning, "key = 'id', analyzer = 'french'");
    assert_eq!(desk.sql("CREATE OR REPLACE TABLE t AS SELECT *, 'x' AS tag FROM t").err, "");
}
