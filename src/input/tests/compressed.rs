use std::io::Write;

use super::*;
use crate::compression::Compression;

const ALL: [(Compression, &str); 4] =
    [(Compression::Gzip, "gz"), (Compression::Zstd, "zst"), (Compression::Xz, "xz"), (Compression::Bzip2, "bz2")];

fn pack(compression: Compression, bytes: &[u8]) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut encoder = compression.encoder(file.reopen().unwrap()).unwrap();
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap();
    fs::read(file.path()).unwrap()
}

#[test]
fn every_compression_gives_the_rows_of_the_plain_file() {
    for (compression, extension) in ALL {
        let joined = [pack(compression, b"id,body\n1,o"), pack(compression, b"wl\n2,elm\n")].concat();
        for name in [&format!("a.csv.{extension}"), "export"] {
            assert_eq!(read(name, &joined), "id:Int64|body:Utf8\n1|owl\n2|elm", "{name}");
        }
        let cut = read("a.csv", &joined[..joined.len() - 3]);
        assert_starts(cut, &format!("a.csv: the {} data is damaged or cut short", compression.name()));
        for name in ["uuid.parquet", "openpyxl.xlsx"] {
            assert_eq!(read("data", pack(compression, &fixture(name))), read(name, fixture(name)));
        }
    }
    let skippable = [b"\x50\x2a\x4d\x18\x01\0\0\0x".as_slice(), &pack(Compression::Zstd, b"a\nowl\n")].concat();
    assert_eq!(read("a.csv.zst", skippable), "a:Utf8\nowl");
}

#[test]
fn a_file_that_unpacks_past_the_limit_is_refused() {
    let blank_lines = pack(Compression::Zstd, &vec![b'\n'; 8 << 20]).repeat(10_000);
    let parquet = [pack(Compression::Zstd, b"PAR1\x15"), blank_lines.clone()].concat();
    for (name, bomb) in [("a.csv.zst", &blank_lines), ("a.log.zst", &blank_lines), ("a.parquet.zst", &parquet)] {
        assert_starts(
            read(name, bomb),
            &format!("{name}: this unpacks past the limit of 256 MB and 500 times its size"),
        );
    }
    let small = pack(Compression::Gzip, "a\n".repeat(1000).as_bytes());
    let limited = |limit| read_with(&[("a.csv.gz", &small)], options(&[("unpack_limit", limit)]));
    assert_starts(limited("1KB"), "a.csv.gz: this unpacks past the limit of 1024 bytes");
    assert_starts(limited("2KB"), "a:Utf8\na\n");
}
