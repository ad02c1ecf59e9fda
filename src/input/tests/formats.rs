use std::io::Write;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int32Array, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::arrow::ipc::writer::{FileWriter, StreamWriter};
use datafusion::parquet::arrow::ArrowWriter;
use flate2::write::GzEncoder;

use super::*;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn parquet(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn two_rows() -> RecordBatch {
    let ids: ArrayRef = Arc::new(Int32Array::from(vec![1, 2]));
    RecordBatch::try_from_iter([("id", ids), ("Body", Arc::new(StringArray::from(vec!["owl", "elm"])))]).unwrap()
}

#[test]
fn json_reads_the_same_in_lines_arrays_and_indented() {
    let rows = "id:Int64|body:Utf8|year:Int64\n1|crème|NULL\n2|NULL|2001";
    let (one, two) = (r#"{"id": 1, "body": "cr\u00e8me"}"#, r#"{"year": 2001, "ID ": 2}"#);
    let lines = format!("{one}\n{two}\n");
    for text in
        [lines.clone(), format!("\u{feff}{one}\r\n\r\n{two}"), format!("[{one},{two}]"), lines.replace(", ", ",\n ")]
    {
        assert_eq!(read("a.jsonl", &text), rows, "{text:?}");
    }
    assert_eq!(read("A.JSON.GZ", gzip(lines.as_bytes())), rows);
    assert_eq!(read("dump", &lines), rows);
}

#[test]
fn json_keeps_its_shapes_and_falls_back_to_its_own_text() {
    let cases = [
        (r#"["x"]"#, "[]", "List(Utf8)\n[x]\n[]"),
        ("[1]", "[0.5, null]", "List(Float64)\n[1.0]\n[0.5, NULL]"),
        (r#"{"x": 1}"#, r#"{"y": "z"}"#, "Struct(\"x\": Int64, \"y\": Utf8)\n{x: 1, y: NULL}\n{x: NULL, y: z}"),
        ("{}", "null", "Utf8\n{}\nNULL"),
        ("1.10", r#""007""#, "Utf8\n1.10\n007"),
        ("[1]", "true", "Utf8\n[1]\ntrue"),
    ];
    for (first, second, expected) in cases {
        assert_eq!(read("a.jsonl", format!("{{\"a\": {first}}}\n{{\"a\": {second}}}")), format!("a:{expected}"));
    }
    let deep = read("a.jsonl", format!("{{\"a\": {}{}}}", "[".repeat(20_000), "]".repeat(20_000)));
    assert_starts(deep, "a:List(List(List(List(List(List(List(List(Utf8))))))))\n");
}

#[test]
fn broken_json_names_its_line() {
    let cases = [
        ("{\"a\": 1}\n{\"a\": owl}\n", "a.json, line 2: bad JSON at \"owl}\""),
        ("{\"a\": 1}\n{\"a\":\n", "a.json, line 2: the file ends inside the record"),
        ("[{\"a\": 1},\n", "a.json, line 2: the file ends before the ]"),
        ("{\"a\": NaN}", "a.json, line 1: bad JSON at \"NaN}\", in the record that starts on line 1: JSON has no such"),
        ("[\n\"owl\"]", "a.json, line 2: expected a JSON object for each row"),
        ("{\"a\": 1, \"A\": 2}", "a.json, line 1: the record has two values for \"a\""),
        ("\n{\"a\": \"\\ud83e\"}", "a.json, line 2: in the column a, a \\u escape stands for half a character"),
    ];
    for (content, message) in cases {
        assert_starts(read("a.json", content), message);
    }
    let packed = gzip(b"{\"a\": 1}\n");
    assert_starts(read("a.json.gz", &packed[..packed.len() - 4]), "a.json.gz: the gzip data is damaged or cut short");
}

#[test]
fn parquet_and_arrow_are_known_by_their_content() {
    let batch = two_rows();
    let mut file = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    file.write(&batch).unwrap();
    stream.write(&batch).unwrap();
    for bytes in [parquet(&batch), file.into_inner().unwrap(), stream.into_inner().unwrap()] {
        assert_eq!(read("data", &bytes), "id:Int32|Body:Utf8\n1|owl\n2|elm");
        assert_eq!(read("data.gz", gzip(&bytes)), "id:Int32|Body:Utf8\n1|owl\n2|elm");
        assert_starts(read("data", &bytes[..bytes.len() - 20]), "data: this is not ");
    }
}

#[test]
fn int96_timestamps_keep_their_distant_dates_and_their_nanoseconds() {
    let rows = read("a.parquet", fixture("int96.parquet"));
    let expected = "9999-12-31T00:00:00|[9999-12-31T00:00:00]|1970-01-01T00:00:00.000000001\n\
                    0001-01-01T00:00:00|[0001-01-01T00:00:00]|NULL\n\
                    2024-03-01T10:30:00.123456|[2024-03-01T10:30:00.123456]|1970-01-01T00:00:00.000001001";
    assert_eq!(rows.split_once('\n').unwrap().1, expected);
}

#[test]
fn the_row_groups_decide_how_many_rows_parquet_has() {
    let ids = RecordBatch::try_from_iter([("id", Arc::new(Int32Array::from_iter_values(1..=6)) as ArrayRef)]).unwrap();
    let sound = parquet(&ids);
    // In the footer's Thrift, the count of rows comes just before the list of one row group.
    let count = sound.windows(4).rposition(|bytes| bytes == [0x16, 12, 0x19, 0x1c]).unwrap() + 1;
    let stating = |rows: u8| read("a.parquet", [&sound[..count], &[rows * 2], &sound[count + 1..]].concat());
    assert_eq!(stating(0), "id:Int32\n1\n2\n3\n4\n5\n6");
    assert_eq!(stating(2), stating(0));
    assert!(stating(9).ends_with("its row groups lack some of its 9 rows)"), "{}", stating(9));
}

#[test]
fn uuids_are_read_as_their_text() {
    let rows = "id:Utf8|body:Utf8\n00000000-0000-0000-0000-000000000001|owl\n123e4567-e89b-12d3-a456-426614174000|elm";
    assert_eq!(read("a.parquet", fixture("uuid.parquet")), rows);
}

#[test]
fn names_that_a_table_cannot_have_are_changed_with_a_note() {
    let dump: [(&str, &[u8]); 1] = [("a.json", br#"{"_id": "x", "_score": 1.5}"#)];
    assert_eq!(read_with(&dump, ReadOptions::default()), "_id:Utf8|_score:Float64\nx|1.5");
    let (rows, note) = read_noting(&dump, ReadOptions::default().for_table(None, None));
    assert_eq!(rows, "_id:Utf8|original_score:Float64\nx|1.5");
    assert_eq!(note, "a.json: the column _score is called original_score, since searches use its name");
    let twice =
        RecordBatch::try_from_iter(two_rows().columns().iter().map(|values| ("a", Arc::clone(values)))).unwrap();
    assert_eq!(read("a.parquet", parquet(&twice)), "a:Int32|a_2:Utf8\n1|owl\n2|elm");
}

#[test]
fn several_files_unite_their_columns() {
    let files: [(&str, &[u8]); 3] = [
        ("a.parquet", &parquet(&two_rows())),
        ("b.csv", b"BODY,id,size\nfir,3,1.0\n"),
        ("c.json", br#"{"id":4,"size":"L"}"#),
    ];
    let rows = "id:Int64|Body:Utf8|size:Utf8\n1|owl|NULL\n2|elm|NULL\n3|fir|1.0\n4|NULL|L";
    assert_eq!(read_with(&files, ReadOptions::default()), rows);
}

#[test]
fn rows_for_a_table_take_its_names_and_types() {
    let tags = DataType::new_list(DataType::Utf8, true);
    let fields = [("Id", DataType::Utf8), ("year", DataType::Int16), ("tags", tags)];
    let table = Arc::new(Schema::new(fields.map(|(name, kind)| Field::new(name, kind, true)).to_vec()));
    let for_table = |name: &str, content: &[u8]| {
        read_with(&[(name, content)], ReadOptions { table: Some(Arc::clone(&table)), ..keyed("Id") })
    };
    assert_eq!(
        for_table("a.csv", b"year,id,tags\n2001.0,7,\"[\"\"x\"\"]\"\n"),
        "year:Int16|Id:Utf8|tags:List(Utf8)\n2001|7|[x]"
    );
    let misfit = for_table("a.csv", b"id,year\n1,2001\n2,soon\n");
    assert_eq!(misfit, "a.csv, line 3: \"soon\" does not fit the column year, whose type is Int16");
    assert_starts(for_table("a.csv", b"id,yaer\n1,2\n"), "a.csv: the table has no column yaer (it has Id, year, tags)");
    let years = RecordBatch::try_from_iter([("year", Arc::new(Float64Array::from(vec![1.0, 2.5])) as ArrayRef)]);
    assert_starts(for_table("a.parquet", &parquet(&years.unwrap())), "a.parquet, row 2: \"2.5\" does not fit");
}

#[test]
fn a_folder_of_notes_gives_a_row_for_each() {
    let (folder, _) = save(&[
        ("notes/owl.MD", b"\xef\xbb\xbf# Owls\r\n\r\nThey hunt.\r\n"),
        ("notes/trees/elm.txt", b"caf\xe9 under an elm"),
        ("notes/trees/fir.md", b"---\ntitle: \"Firs\"\n---\nGreen."),
        ("notes/.git/log.txt", b"hidden"),
        ("notes/package.json", b"{}"),
        ("notes/photo.jpg", b"\xff\xd8"),
    ]);
    let (batch, notes) = load(&folder, &[folder.path().join("notes")], ReadOptions::default()).unwrap();
    let rows = "path:Utf8|title:Utf8|text:Utf8\nnotes/owl.MD|Owls|# Owls\n\nThey hunt.\n\
                notes/trees/elm.txt|elm|café under an elm\nnotes/trees/fir.md|Firs|---\ntitle: \"Firs\"\n---\nGreen.";
    assert_eq!(show(&batch).replace(&format!("{}/", folder.path().display()), ""), rows);
    assert!(notes.contains("leaving out 1 more, such as notes/package.json\n"), "{notes}");
    assert!(notes.ends_with("for their extensions, such as notes/photo.jpg"), "{notes}");
}
