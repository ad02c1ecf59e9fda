use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::ipc::writer::StreamWriter;

use super::*;

#[test]
fn later_files_add_rows_and_replace_those_with_their_keys() {
    let desk = Desk::new();
    desk.write("a.csv", "id,body,year\n007,owl,2001\n8,elm,2002\n8,fir,2003\n");
    desk.write("b.json", r#"[{"ID": 8, "body": "ash"}, {"ID": 9, "body": "owl", "year": "2004"}]"#);
    assert_holds(&desk.ok(&["index", "db/t", "a.csv", "--key", "id"]).err, "1 row has a duplicate key");
    assert_holds(&desk.ok(&["index", "db/t", "b.json"]).err, "replacing 1 row. db/t holds 3 rows");
    desk.ok(&["compact", "db/t"]);
    assert_eq!(desk.rows("SELECT * FROM t ORDER BY id"), "007,owl,2001\n8,ash,\n9,owl,2004\n");
    desk.ok(&["index", "db/t", "b.json", "--replace"]);
    assert_eq!(desk.rows("SELECT id, year FROM search('t', 'owl')"), "9,2004\n");
}

#[test]
fn a_fault_in_any_file_commits_nothing() {
    let desk = Desk::new();
    desk.write("a.csv", "id,body\n1,owl\n");
    desk.write("good.csv", "id,body\n2,elm\n");
    desk.write("bad.csv", "id,body\n3,fir\n,ash\n");
    let fault = "bad.csv, line 3: the key column id has no value";
    desk.fails(&["index", "db/t", "good.csv", "bad.csv", "--key", "id"], fault);
    desk.fails(&["check", "db/t"], "no table at db/t");
    desk.ok(&["index", "db/t", "a.csv", "--key", "id"]);
    desk.fails(&["index", "db/t", "good.csv", "bad.csv"], fault);
    desk.fails(&["index", "db/t", "good.csv", "bad.csv", "--key", "id", "--replace"], fault);
    assert_eq!(desk.rows("SELECT * FROM t"), "1,owl\n");
}

#[test]
fn indexing_a_folder_again_replaces_its_rows() {
    let desk = Desk::new();
    desk.write("notes/owl.md", "# Owls\nThey hunt.");
    desk.ok(&["index", "notes/index", "notes"]);
    desk.write("notes/owl.md", "# Owls\nThey sleep.");
    assert_holds(&desk.ok(&["index", "notes/index", "./notes/"]).err, "holds 1 row ");
    assert_holds(&desk.ok(&["search", "notes/index", "sleeping"]).out, "1. Owls  (path notes/owl.md, score");
}

#[test]
fn indexing_passages_or_a_log_again_replaces_their_rows() {
    let desk = Desk::new();
    desk.write("a.md", "one two\n\nthree four\n\nfive");
    desk.write("b.md", "six");
    desk.ok(&["index", "db/t", "a.md", "b.md", "--chunk", "2"]);
    desk.write("a.md", "seven eight\n\nnine");
    desk.ok(&["index", "db/t", "a.md"]);
    assert_eq!(
        desk.rows("SELECT path, line, text FROM t ORDER BY 1, 2"),
        "a.md,1,seven eight\na.md,3,nine\nb.md,1,six\n"
    );
    desk.write("a.log", "up\ndown\n");
    desk.ok(&["index", "db/log", "a.log"]);
    assert_holds(&desk.ok(&["index", "db/log", "a.log"]).err, "replacing 2 rows. db/log holds 2 rows");
}

#[test]
fn a_files_further_columns_are_added_on_request() {
    let desk = Desk::new();
    desk.write("a.csv", "id,body\n1,owl\n");
    desk.write("b.csv", "id,body,year\n2,elm,2001\n");
    desk.ok(&["index", "db/t", "a.csv", "--key", "id"]);
    desk.fails(&["index", "db/t", "b.csv"], "add it with --add-columns");
    desk.ok(&["index", "db/t", "b.csv", "--add-columns"]);
    assert_eq!(desk.rows("SELECT id, year + 1 FROM t ORDER BY id"), "1,\n2,2002\n");
}

#[test]
fn text_inside_structs_and_lists_is_searched_and_can_be_named() {
    let desk = Desk::new();
    let row =
        r#"{"id": 1, "name": "a", "meta": {"summary": "owl", "by": [{"name": "wren"}], "n": 7}, "tags": ["fox"]}"#;
    desk.write("a.jsonl", row);
    let found = |table: &str| {
        ["owl", "fox", "wren", "7"]
            .map(|word| desk.rows(&format!("SELECT count(*) FROM search('{table}', '{word}')")))
            .concat()
    };
    desk.ok(&["index", "db/whole", "a.jsonl"]);
    assert_eq!(found("whole"), "1\n1\n1\n0\n");
    desk.ok(&["index", "db/named", "a.jsonl", "--text", "meta.summary^2,meta.by.name"]);
    assert_eq!(found("named"), "1\n0\n1\n0\n");
    assert_holds(&desk.ok(&["search", "db/named", "meta.summary:owl", "--syntax", "query"]).out, "\n   owl\n");
    assert_eq!(desk.ok(&["search", "db/named", "meta.summary:wren", "--syntax", "query"]).out, "");
    assert_eq!(
        desk.rows("SELECT id FROM named WHERE matches(meta.summary, 'owls') AND bm25(meta.summary, 'owl') > 0"),
        "1\n"
    );
    assert_eq!(
        desk.rows("SELECT id FROM whole WHERE matches(meta, 'wren') AND NOT matches(meta.summary, 'wren')"),
        "1\n"
    );
    desk.ok(&["check", "db/named"]);
    desk.fails(&["index", "db/t", "a.jsonl", "--text", "meta.sumary"], "meta.sumary");
    desk.fails(&["index", "db/t", "a.jsonl", "--text", "meta.n"], "'meta.n' holds Int64");
}

#[test]
fn a_uuid_is_a_key_and_a_dumps_score_is_renamed() {
    let (desk, file) = (Desk::new(), format!("{ROOT}/tests/fixtures/files/uuid.parquet"));
    for _ in 0..2 {
        desk.ok(&["index", "db/t", &file, "--key", "id"]);
    }
    assert_eq!(desk.rows("SELECT body FROM t WHERE id = '00000000-0000-0000-0000-000000000001'"), "owl\n");
    desk.write("dump.json", r#"{"_id": "x", "_score": 1.5, "_source": {"body": "owl"}}"#);
    assert_holds(&desk.ok(&["index", "db/dump", "dump.json"]).err, "the column _score is called original_score");
    assert_holds(
        &desk.ok(&["sql", "db", "-c", "CREATE TABLE copied AS SELECT * FROM 'dump.json'"]).err,
        "original_score",
    );
    for table in ["dump", "copied"] {
        assert_eq!(desk.rows(&format!("SELECT _id, original_score FROM search('{table}', 'owl')")), "x,1.5\n");
    }
}

#[test]
fn rows_can_come_through_a_pipe() {
    let desk = Desk::new();
    desk.ok_with_input(&["index", "db/t", "-", "--columns", "id,body", "--key", "id"], "1\towl\n2\telm\n");
    assert_eq!(desk.rows("SELECT id FROM search('t', 'elm')"), "2\n");
}

#[test]
fn check_states_sizes_and_names_a_damaged_file() {
    let desk = Desk::with_articles();
    let report = desk.ok(&["check", "db/articles"]).out;
    for part in ["db/articles is sound: 38 rows in 1 segment", "title^2,body", "positions", " bytes "] {
        assert_holds(&report, part);
    }
    let files = fs::read_dir(desk.path().join("db/articles")).unwrap().map(|entry| entry.unwrap().path());
    let segment = files.max_by_key(|file| file.metadata().unwrap().len()).unwrap();
    let mut bytes = fs::read(&segment).unwrap();
    bytes[5000] ^= 1;
    fs::write(&segment, bytes).unwrap();
    desk.fails(&["check", "db/articles"], segment.file_name().unwrap().to_str().unwrap());
}

#[test]
fn a_damaged_table_can_be_replaced() {
    let desk = Desk::new();
    desk.write("a.csv", "id,body\n1,owl\n");
    desk.ok(&["index", "db/t", "a.csv"]);
    let in_sql = ["sql", "db", "-c", "CREATE OR REPLACE TABLE t AS SELECT * FROM 'a.csv'"];
    for replace in [in_sql, ["index", "db/t", "a.csv", "--replace"]] {
        for kind in ["manifest", "bhseg"] {
            let mut files = fs::read_dir(desk.path().join("db/t")).unwrap().map(|entry| entry.unwrap().path());
            fs::write(files.find(|file| file.extension().is_some_and(|own| own == kind)).unwrap(), "torn").unwrap();
            desk.fails(&["sql", "db", "-c", "CREATE OR REPLACE TABLE t AS SELECT * FROM t"], "is damaged");
            desk.fails(&["sql", "db", "-c", "CREATE TABLE t (body TEXT)"], "use CREATE OR REPLACE TABLE");
            desk.ok(&replace);
            assert_eq!(desk.rows("SELECT id FROM search('t', 'owl')"), "1\n");
            desk.ok(&["check", "db/t"]);
        }
    }
}

#[test]
fn damage_that_trips_a_decoder_is_only_an_error() {
    let desk = Desk::new();
    let text: ArrayRef = Arc::new(StringArray::from(vec!["x".repeat(0x1234)]));
    let batch = RecordBatch::try_from_iter([("body", text)]).unwrap();
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch).unwrap();
    let mut bytes = writer.into_inner().unwrap();
    let buffer_length = bytes.windows(8).position(|field| field == 0x1234u64.to_le_bytes()).unwrap();
    bytes[buffer_length + 2] = 1;
    desk.write("a.arrow", bytes);
    desk.fails(&["index", "db/t", "a.arrow"], "a.arrow: this is not Arrow, or is damaged");
}

#[test]
fn each_mistake_gets_one_message() {
    let desk = Desk::with_articles();
    desk.write("a.csv", "id,titel\n1,owl\n");
    desk.fails(&["index", "db/t", "absent.csv"], "cannot read absent.csv");
    desk.fails(&["index", "db/t", "a.csv", "--text", "title"], "'title'");
    desk.fails(&["index", "db/t", "a.csv", "--key", "code"], "'code'");
    desk.fails(&["index", "db/t", "a.csv", "--analyzer", "klingon"], "klingon");
    desk.fails(&["index", "db/t", "a.csv", "--b", "-1"], "b must be a number from 0 to 1");
    desk.fails(&["index", "db/t", "a.csv", "--memory", "512"], "a size with its unit");
    desk.fails(&["index", "db/t", "a.csv", "--stem"], "--stem");
    desk.fails(&["index", "a.csv", "db/t"], "a.csv is a file");
    desk.fails(&["index", "db/articles", "a.csv"], "a.csv: the table has no column titel");
    desk.fails(&["index", "db/articles", ARTICLES, "--analyzer", "french"], "the table has analyzer = 'english'");
    desk.fails(&["index", "db", "a.csv"], "db is a database: name a table in it");
    desk.write("notes/owl.md", "owl");
    desk.fails(&["index", "notes", "a.csv"], "notes holds files of yours");
    desk.write("archive/2001/owl.md", "owl");
    desk.fails(&["index", "archive", "a.csv"], "archive holds files of yours");
    desk.fails(&["index", "db/t", "db/articles"], "db/articles: this is a Broadhead table");
    desk.fails(&["compact", "db/t"], "no table at db/t");
}

#[test]
fn a_value_that_the_tables_type_would_change_is_refused() {
    let desk = Desk::new();
    desk.write("a.csv", "id,body,day,zip\n7,owl,2024-01-01,-0\n");
    desk.ok(&["index", "db/t", "a.csv", "--key", "id"]);
    for (row, cause) in [
        ("007,elm,,", "b.csv, line 2: \"007\" does not fit the column id, whose type is Int64: it would become 7"),
        ("8,elm,2024-01-01 10:30:00,", "it would become 2024-01-01"),
        ("8,elm,,01234", "it would become 1234"),
    ] {
        desk.write("b.csv", format!("id,body,day,zip\n{row}\n"));
        desk.fails(&["index", "db/t", "b.csv"], cause);
    }
    desk.write("b.csv", "id,body,day,zip\n8.0,elm,2024-01-02 00:00:00,\n");
    desk.ok(&["index", "db/t", "b.csv"]);
    assert_eq!(desk.rows("SELECT * FROM t ORDER BY id"), "7,owl,2024-01-01,0\n8,elm,2024-01-02,\n");
}

#[test]
fn the_folders_of_a_partitioned_data_set_are_columns() {
    let desk = Desk::new();
    desk.write("set/year=2001/land=New%20Zealand/a.csv", "body\nkiwi\n");
    desk.write("set/year=2002/land=__HIVE_DEFAULT_PARTITION__/a.jsonl", r#"{"body": "tern"}"#);
    desk.write("set/year=2003/land=Peru/a.csv", "body,land\ncondor,Chile\n");
    desk.ok(&["index", "db/t", "set"]);
    let rows = "condor,2004,Chile\nkiwi,2002,New Zealand\ntern,2003,\n";
    assert_eq!(desk.rows("SELECT body, year + 1, land FROM t ORDER BY body"), rows);
    assert_eq!(desk.rows("SELECT sum(year) FROM 'set'"), "6006\n");
}

#[test]
fn odd_files_keep_their_rows_and_digits() {
    let desk = Desk::new();
    desk.write("joined.csv", ",Größe  Ü\n0,owl\n,Größe  Ü\n1,elm\n");
    assert_eq!(desk.rows("SELECT * FROM 'joined.csv'"), "0,owl\n1,elm\n");
    desk.write("long/a.csv", "n\n9007199254740993\n1\n");
    assert_eq!(desk.rows("SELECT sum(n) FROM 'long'"), "9007199254740994\n");
    desk.write("long/b.csv", "n\n0.5\n");
    assert_eq!(desk.rows("SELECT n FROM 'long'"), "9007199254740993\n1\n0.5\n");
    desk.write("nested.json", r#"{"n": [9007199254740993, 0.5], "m": [9007199254740993]}"#);
    assert_eq!(desk.rows("SELECT n[1], m[1] + 1 FROM 'nested.json'"), "9007199254740993,9007199254740994\n");
    desk.write("mongo.json", r#"{"_id": {"$oid": "5f"}, "body": "owl"}"#);
    assert_holds(&desk.ok(&["search", "mongo.json", "owl"]).out, "5f");
    desk.write("a.log", "an owl\nelm, fir\nash, yew\n");
    assert_holds(&desk.ok(&["index", "db/log", "a.log", "--columns", "line"]).err, "Indexed 3 rows");
    desk.write("b.dat", "an owl\nan elm\n");
    assert_holds(&desk.ok(&["search", "b.dat", "owl"]).err, "if it is a row too, pass --columns line");
}
