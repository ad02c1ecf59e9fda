use encoding_rs::{WINDOWS_1251, WINDOWS_1252};
use rand::prelude::*;

use super::*;

const CLEAN: &str = "id,title,body\n1,Crème,\"owl, at\nnight\"\n2,Elm,\"a \"\"tall\"\" tree\"\n";
const ROWS: &str = "id:Int64|title:Utf8|body:Utf8\n1|Crème|owl, at\nnight\n2|Elm|a \"tall\" tree";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_way_of_saving_gives_the_same_rows() {
    let separated = |delimiter: &str| CLEAN.replace(',', delimiter).replace(&format!("owl{delimiter}"), "owl,");
    let texts = [
        CLEAN.to_owned(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        separated(";"),
        separated("\t"),
        separated("|"),
        separated(", "),
        format!("sep=;\n{}", separated(";")),
        format!("\n\n{CLEAN}\n  \n,,\n"),
        CLEAN.replace("\n2", "\n\n2"),
        CLEAN.replace("\n2", "\nid,title,body\n2"),
        format!("Birds and trees\n{CLEAN}"),
        format!("Birds and trees,,\n,,\n{CLEAN}"),
        format!("Exported,2024-01-31\nBy,the archive\n\n{CLEAN}"),
        CLEAN.replace("id,title,body", " ID , Title ,\"BODY \""),
        CLEAN.replace("body\n", "body,\n").replace("\"\n", "\",\n"),
    ];
    for text in texts {
        assert_eq!(read("a.csv", &text), ROWS, "{text:?}");
    }
    let marked = format!("\u{feff}{}", separated("\t"));
    assert_eq!(read("A.CSV", WINDOWS_1252.encode(CLEAN).0), ROWS);
    assert_eq!(read("a.txt", utf16(&marked, u16::to_le_bytes)), ROWS);
    assert_eq!(read("a.tsv", utf16(&marked, u16::to_be_bytes)), ROWS);
    assert_eq!(read("export", utf16(CLEAN, u16::to_le_bytes)), ROWS);
}

#[test]
fn odd_layouts_lose_no_row() {
    assert_eq!(read("a.csv", "body\nowl\nelm, fir\nash\n"), "body:Utf8\nowl\nelm, fir\nash");
    assert_eq!(read("a.csv", "body\nowl, barn\nelm, wych\n"), "body:Utf8\nowl, barn\nelm, wych");
    assert_eq!(read("a.csv", ",a,b\n\nx,y,z\n"), "column_1:Utf8|a:Utf8|b:Utf8\nx|y|z");
    assert_eq!(read("a.csv", "a;b\n1,5;x\n2,5;y\n"), "a:Utf8|b:Utf8\n1,5|x\n2,5|y");
    assert_eq!(read("a.tsv", "a\tb\n1\t\"Hoo\" it said\n"), "a:Int64|b:Utf8\n1|\"Hoo\" it said");
    assert_eq!(read("a.csv", "a,b\n1,a 5\" nail\n"), "a:Int64|b:Utf8\n1|a 5\" nail");
    assert_eq!(read("a.csv", "a,b\n"), "a:Utf8|b:Utf8");
    let named = ReadOptions { header: Some(vec!["id".into(), "body".into()]), ..ReadOptions::default() };
    assert_eq!(read_with(&[("a.tsv", b"0\towl\n1\telm\n")], named), "id:Int64|body:Utf8\n0|owl\n1|elm");
}

#[test]
fn faults_name_the_file_the_line_and_the_cause() {
    let cases: [(&[u8], &str); 9] = [
        (b"a,b\n1,\"x\ny\"\n2,owl,elm\n", "a.csv, line 4: 3 cells where the header has 2, with \"elm\" left over"),
        (b"a,b\nx,owl,elm\ny,fir,ash\n", "a.csv, line 2: 3 cells where the header has 2"),
        (b"a,b,c\n1,2,3\n4,5", "a.csv, line 3: the row ends at \"5\", after 2 of 3 cells and before the column c"),
        (b"a,b\n1,x\n2,\"owl\n3,elm\n", "a.csv, line 3: a quote opens here and is never closed"),
        (b"a,b\n1,\"owl\n2,\"elm\"\n", "a.csv, line 2: a quoted cell starts here and has text after"),
        (b"1,owl\n2,elm\n", "a.csv, line 1: expected the columns' names, found \"1\""),
        (b"a,b\n1,cr\xc3\xa8me\n2,caf\xe9\n", "a.csv, line 3: this line is not UTF-8, though other text"),
        (b"PK\x03\x04", "a.csv: this is not a zip archive or a workbook"),
        (b"\n", "a.csv: the file is empty"),
    ];
    for (content, message) in cases {
        assert_starts(read("a.csv", content), message);
    }
    let missing_key = read_with(&[("a.csv", b"id,b\n1,x\n\n,y\n")], keyed("ID"));
    assert_eq!(missing_key, "a.csv, line 4: the key column id has no value");
}

#[test]
fn other_code_pages_are_named_and_never_guessed() {
    let bytes = WINDOWS_1251.encode("id,body\n1,сова сидит на дереве\n").0;
    assert_starts(read("a.csv", &bytes), "a.csv, line 2: this is not UTF-8, and may be windows-1251");
    let named = ReadOptions { encoding: Some(WINDOWS_1251), ..ReadOptions::default() };
    assert_eq!(read_with(&[("a.csv", &bytes)], named), "id:Int64|body:Utf8\n1|сова сидит на дереве");
}

#[test]
fn types_lose_nothing_of_what_was_written() {
    let cases = [
        ("1\n-2", "Int64\n1\n-2"),
        ("1\n2.5e1", "Float64\n1.0\n25.0"),
        ("1\nNaN\n-inf", "Float64\n1.0\nNaN\n-inf"),
        ("007\n8", "Utf8\n007\n8"),
        ("+44\n8", "Utf8\n+44\n8"),
        ("12345678901234567890\n1", "Utf8\n12345678901234567890\n1"),
        ("9007199254740993\n0.5", "Utf8\n9007199254740993\n0.5"),
        ("TRUE\nfalse", "Boolean\ntrue\nfalse"),
        ("2024-02-29", "Date32\n2024-02-29"),
        ("9999-12-31 23:59:59", "Timestamp(µs)\n9999-12-31T23:59:59"),
        ("3.1\n3.10", "Utf8\n3.1\n3.10"),
        ("3.10\n2.50\n3.10\n4", "Float64\n3.1\n2.5\n3.1\n4.0"),
        ("2023-02-29", "Utf8\n2023-02-29"),
        ("01/02/2024", "Utf8\n01/02/2024"),
        ("2024-02-29\n2024-03-01 10:30:00", "Timestamp(µs)\n2024-02-29T00:00:00\n2024-03-01T10:30:00"),
        ("2024-03-01T10:30:00+02:00", "Timestamp(µs, \"+00:00\")\n2024-03-01T08:30:00Z"),
    ];
    for (values, expected) in cases {
        assert_eq!(read("a.csv", format!("a\n{values}\n")), format!("a:{expected}"));
    }
    assert_eq!(read_with(&[("a.csv", b"id\n1.0\n2.0\n")], keyed("id")), "id:Int64\n1\n2");
    assert_eq!(read_with(&[("a.csv", b"id\n1.1\n1.10\n")], keyed("id")), "id:Utf8\n1.1\n1.10");
}

#[test]
fn a_type_that_changes_late_makes_the_column_text() {
    let (folder, paths) = save(&[("a.csv", format!("size\n{}n/a\n", "1.50\n".repeat(10_000)).as_bytes())]);
    let (batch, notes) = load(&folder, &paths, ReadOptions::default()).unwrap();
    assert_eq!(show(&batch.slice(9_999, 2)), "size:Utf8\n1.50\nn/a");
    assert_eq!(notes, "a.csv, line 10002: the column size is kept as text, because it holds \"n/a\"");
}

#[test]
fn random_cells_survive_the_edges_of_the_reading_window() {
    let mut random = StdRng::seed_from_u64(1);
    let mut cell = || {
        let length = random.random_range(0..400);
        format!(
            "<{}>",
            (0..length).map(|_| ['a', 'é', '"', ',', '\n', '🦉', ' '][random.random_range(0..7)]).collect::<String>()
        )
    };
    let rows: Vec<[String; 2]> = (0..1500).map(|_| [cell(), cell()]).collect();
    let expected = rows.iter().fold("a:Utf8|b:Utf8".to_owned(), |all, row| all + "\n" + &row.join("|"));
    let quote = |cell: &String| format!("\"{}\"", cell.replace('"', "\"\""));
    let csv: String = rows.iter().map(|[a, b]| format!("{},{}\n", quote(a), quote(b))).collect();
    assert!(read("a.csv", format!("a,b\n{csv}").replace('\n', "\r\n")) == expected);
    let objects: Vec<_> = rows.iter().map(|[a, b]| serde_json::json!({"a": a, "b": b})).collect();
    assert!(read("a.json", serde_json::to_string(&objects).unwrap()) == expected);
}

#[test]
fn a_number_that_loses_its_spelling_is_kept_as_text_or_noted() {
    let note = |text| notes("a.csv", text);
    assert_eq!(
        note("v\n3.1\n3.10\n"),
        "a.csv, line 3: the column v is kept as text, because it holds both 3.1 and 3.10"
    );
    assert_eq!(read("a.csv", "unit_price\n2.5\n2.50\n"), "unit_price:Float64\n2.5\n2.5");
    assert_eq!(read("a.csv", "app_version\n3.9\n3.10\n"), "app_version:Utf8\n3.9\n3.10");
    assert_eq!(note("v\n3.9\n3.10\n"), "a.csv, line 3: the column v is read as numbers, so 3.10 is 3.1");
    assert!(note("v\n0.12345678901234567890123\n").ends_with("is rounded to about 16 digits"));
    assert_eq!(note("price,saved\n3.10,1.000000000000000056e-01\n2.50,0.30000000000000004\n"), "");
    let (_, note) = read_noting(&[("a.csv", b"v\n3.1\n"), ("b.csv", b"v\n3.10\n")], ReadOptions::default());
    assert_eq!(note, "b.csv: the column v is read as numbers, so 3.10 is the 3.1 of an earlier file");
    assert_eq!(read("a.jsonl", "{\"v\": 3.1}\n{\"v\": 3.10}"), "v:Float64\n3.1\n3.1");
}

#[test]
fn data_under_the_name_of_a_log_or_of_code_has_its_columns() {
    for name in ["a.log", "access_log", "a.sql", "a.xml"] {
        for text in ["id,body\n1,\"owl,\nelm\"\n2,yew\n", "id\tbody\r\n1\t\"owl,\nelm\"\r\n2\tyew"] {
            assert_eq!(read(name, text), "id:Int64|body:Utf8\n1|owl,\nelm\n2|yew", "{name}");
        }
    }
    assert_eq!(read("a.js", "{\"id\": 1}\n{\"id\": 2}"), "id:Int64\n1\n2");
    for text in ["INFO,started\nINFO,done\n", "started, at last\ndone, too\n", "up,again\ndown\nup\n"] {
        assert!(read("a.log", text).starts_with("path:"), "{text}");
    }
}

#[test]
fn repeated_and_long_names_are_read_with_a_note() {
    assert_eq!(read("a.csv", "a,A,a_2,\n1,2,3,4\n"), "a:Int64|a_3:Int64|a_2:Int64|column_4:Int64\n1|2|3|4");
    let note = "a.csv, line 1: the header names two columns \"a\", so the second is called \"a_2\"";
    assert_eq!(notes("a.csv", "a,a\n1,2\n"), note);
    let question = "how often ".repeat(30) + "?";
    for title in ["", "A survey\n"] {
        let survey = format!("{title}id,{question}\n1,often\n");
        assert_eq!(read("a.csv", &survey), format!("id:Int64|{question}:Utf8\n1|often"));
        assert!(notes("a.csv", &survey).contains("is taken as a column's name, though it has 301 characters"));
    }
}

#[test]
fn with_one_named_column_each_line_is_a_row_whatever_its_quotes() {
    let rows = read_with(&[("a.csv", b"one\n\"two\nthree\nfour\"\nfive\n")], options(&[("columns", "line")]));
    assert_eq!(rows, "line:Utf8\none\n\"two\nthree\nfour\"\nfive");
}
