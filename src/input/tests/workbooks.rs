use std::io::{Cursor, Write};

use zip::write::{SimpleFileOptions, ZipWriter};

use super::*;

const CLEAN: &str = "id,title,zip,price,day,seen,opens,sold\n\
                     1,\"Crème\nbrûlée\",01234,3.1,2024-02-29,2024-03-01 10:30:00,08:30:00,true\n\
                     2,Elm,10115,2.5,1999-12-31,2024-03-02,,false\n";

fn zipped(entries: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in entries {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn ods(rows: &str) -> Vec<u8> {
    let content = format!(
        r#"<office:document-content><table:table table:name="S">{rows}</table:table></office:document-content>"#
    );
    let media_type = "application/vnd.oasis.opendocument.spreadsheet";
    zipped(&[("mimetype", media_type), ("META-INF/manifest.xml", "<m/>"), ("content.xml", &content)])
}

fn ods_row(rows: u32, columns: u32, text: &str) -> String {
    format!(
        r#"<table:table-row table:number-rows-repeated="{rows}"><table:table-cell office:value-type="string"
        table:number-columns-repeated="{columns}"><text:p>{text}</text:p></table:table-cell></table:table-row>"#
    )
}

#[test]
fn each_programs_workbook_gives_the_rows_of_the_clean_file() {
    let rows = read("a.csv", CLEAN);
    assert_starts(rows.clone(), "id:Int64|title:Utf8|zip:Utf8|price:Float64|day:Date32|seen:Timestamp(µs)|opens:Utf8|");
    for name in ["openpyxl.xlsx", "xlsxwriter-1904.xlsx", "xlwt.xls", "odfpy.ods"] {
        assert_eq!(read(name, fixture(name)), rows, "{name}");
        assert_eq!(read("download", fixture(name)), rows, "{name}");
    }
    assert_eq!(read("export.xls", CLEAN), rows);
}

#[test]
fn a_sheet_can_be_chosen_and_what_is_left_out_is_noted() {
    let book = fixture("openpyxl.xlsx");
    let said = notes("a.xlsx", &book);
    assert_starts(said.clone(), "a.xlsx: reading the sheet Birds, and not Sums: choose one with --sheet\n");
    assert!(said.contains("a.xlsx, row 3: this is taken as the header"), "{said}");
    let sheet = |name| read_noting(&[("a.xlsx", &book)], options(&[("sheet", name)]));
    let (rows, note) = sheet("sums");
    assert_eq!(rows, "name:Utf8|sum:Int64\nowl|NULL\nelm|NULL\nfir|3");
    assert_starts(
        note,
        "a.xlsx, row 2: the column sum holds a formula whose result was not saved: such cells, 2 in all",
    );
    assert_eq!(sheet("2").0, rows);
    assert_eq!(sheet("Trees").0, "a.xlsx: no sheet 'Trees': the sheets are Birds, Sums");
}

#[test]
fn text_cells_are_numbers_if_that_loses_nothing_and_cells_beside_the_header_are_kept() {
    let book = |last: &str| ods(&(ods_row(1, 1, "code") + &ods_row(1, 1, "10") + &ods_row(1, 2, last)));
    assert_eq!(read("a.ods", book("20")), "code:Int64|column_2:Int64\n10|NULL\n20|20");
    assert_starts(notes("a.ods", book("20")), "a.ods: the cells of code are text, and are read as what they spell");
    for kept in ["007", "3.10"] {
        let book = ods(&(ods_row(1, 1, "code") + &ods_row(1, 1, "10") + &ods_row(1, 1, kept)));
        assert_eq!(read("a.ods", book), format!("code:Utf8\n10\n{kept}"));
    }
}

#[test]
fn a_workbook_that_unpacks_past_a_limit_is_refused() {
    let past = "the workbook unpacks past the limit of";
    assert_starts(
        read("a.ods", ods(&ods_row(1_000_000, 90, "x"))),
        "a.ods: the workbook is past the limit of 8000000 cells",
    );
    assert_starts(read("a.ods", ods(&ods_row(1000, 1000, &"x".repeat(1000)))), &format!("a.ods: {past} 64 MB"));
    assert_starts(
        read("a.ods", ods(&ods_row(9000, 1, r#"<text:s text:c="30000"/>"#))),
        &format!("a.ods: {past} 64 MB"),
    );

    let limited = |name: &str, book: &[u8]| read_with(&[(name, book)], options(&[("unpack_limit", "1MB")]));
    let mut padded = zipped(&[("xl/workbook.xml", &" ".repeat(2 << 20))]);
    assert_starts(limited("a.xlsx", &padded), &format!("a.xlsx: {past} 1 MB"));
    // The archive's directory now understates the size.
    let size = padded.windows(4).rposition(|bytes| bytes == (2u32 << 20).to_le_bytes()).unwrap();
    padded[size..size + 4].copy_from_slice(&100u32.to_le_bytes());
    let refusal = limited("a.xlsx", &padded);
    assert!(refusal.contains(past) || refusal.contains("damaged"), "{refusal}");

    let record = |kind: u8, data: &[u8]| [&[kind, 0][..], &(data.len() as u16).to_le_bytes(), data].concat();
    let start = [&[0; 8][..], &10_000u16.to_le_bytes(), &[0], &[b'x'; 5000]].concat();
    let rest = [&[0][..], &[b'x'; 5000]].concat();
    let stream = [record(0xfc, &start), record(0x3c, &rest), record(0xfd, &[0; 10]).repeat(10_000)].concat();
    let mut old = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    old.create_stream("Workbook").unwrap().write_all(&stream).unwrap();
    assert_starts(read("a.xls", old.into_inner().into_inner()), &format!("a.xls: {past} 64 MB"));
}

#[test]
fn other_archives_are_named() {
    assert_starts(
        read("a.docx", zipped(&[("word/document.xml", "<w/>")])),
        "a.docx: this is a zip archive, or a document",
    );
    assert_starts(read("a.tar", [&[0; 257][..], b"ustar\0"].concat()), "a.tar: this is a tar archive");
    assert_starts(read("a.xls", "<html><table>"), "a.xls: this is HTML or XML under a workbook's name");
}
