//! Damaged files give rows or a message: no panic, no loop without end, and no more rows than their bytes allow.
//!
//! `BROADHEAD_FUZZ_ROUNDS` sets the number of files for each reader.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use rand::prelude::*;

use super::*;

/// Far more than any of these files needs on any machine: only a hang meets it.
const PATIENCE: Duration = Duration::from_secs(60);

const CSV: [&[u8]; 4] = [
    b"id,title,price,day\n1,\"owl, \"\"at\"\"\nnight\",3.10,2024-02-29\n2,cr\xc3\xa8me,3.1,2024-03-01 10:30:00\n",
    b"Title;;\r\n\r\na;a;\r\n1,5;x;\r\n",
    b"sep=|\na|b\n\"[1, 2]\"|007\n",
    b"\xff\xfea\0\t\0b\0\n\x001\0\t\0\"\0x\0\n\0",
];
const JSON: [&[u8]; 3] = [
    br#"{"id": 1, "tags": ["a", null], "meta": {"x": 1.5e3, "y": {"z": []}}} {"id": "\u00e8\ud83e\udd89", "tags": 2}"#,
    b"[\n {\"a\": [[1], [2.5]], \"_score\": true},\n {\"A\": [{\"b\": 9007199254740993}]}\n]",
    b"\xef\xbb\xbf{}\r\n{\"\": -0}\r\n",
];
const HTML: [&[u8]; 1] =
    [b"<meta charset=gbk><title>a</title><h1>b<pre>\nc</h1><table><b><tr><td>&amp;<br><svg><p hidden>d"];
const PIECES: [&[u8]; 28] = [
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b"\"",
    b" ",
    b"{\"a\":",
    b"}",
    b"[",
    b"]",
    b"\\",
    b"\\u",
    b"\xe9",
    b"\xc3\xa9",
    b"\0",
    b"\xef\xbb\xbf",
    b"\xf0\x9f\xa6\x89",
    b"1",
    b"-",
    b".",
    b"e999",
    b"null",
    b"2024-13-01T25:",
    b"sep=",
    b"<h2>",
    b"</",
    b"<pre>",
];

const VALUES: [&str; 9] =
    ["null", "[1, \"x\"]", "{\"a\": 1, \"A\": [2]}", "[{}, 3]", "\"\"", "1e999", "18446744073709551616", "-0.0", "7"];

fn damaged(sound: &[u8], random: &mut StdRng) -> Vec<u8> {
    let mut bytes = sound.to_vec();
    // Most changes break the syntax, so some put a whole value in place of a digit, and reach what lies behind it.
    for _ in 0..random.random_range(0..4) {
        if let Some(digit) = (0..bytes.len()).filter(|&at| bytes[at].is_ascii_digit()).choose(random) {
            bytes.splice(digit..=digit, VALUES.choose(random).unwrap().bytes());
        }
    }
    for _ in 0..random.random_range(0..3) {
        let start = random.random_range(0..=bytes.len());
        let span = start..bytes.len().min(start + random.random_range(0..8));
        let piece = PIECES.choose(random).unwrap();
        let new = match random.random_range(0..16) {
            0 => piece.repeat(random.random_range(0..3000)),
            1 => bytes[span.clone()].repeat(random.random_range(0..300)),
            2 => bytes.split_off(start)[..0].to_vec(),
            3..6 => span.clone().map(|_| random.random()).collect(),
            6..8 => Vec::new(),
            _ => piece.to_vec(),
        };
        bytes.splice(span.start..span.end.min(bytes.len()), new);
    }
    bytes
}

fn fuzz(name: &'static str, sound: &[&[u8]], rounds: u64, choices: &'static [&[(&str, &str)]]) {
    let rounds = std::env::var("BROADHEAD_FUZZ_ROUNDS").map_or(rounds, |rounds| rounds.parse().unwrap());
    let mut with_rows = 0;
    for seed in 0..rounds {
        let mut random = StdRng::seed_from_u64(seed);
        let bytes = damaged(sound.choose(&mut random).unwrap(), &mut random);
        let (folder, paths) = save(&[(name, &bytes)]);
        let (options, (sender, outcome)) = (options(choices.choose(&mut random).unwrap()), mpsc::channel());
        thread::spawn(move || sender.send(load(&folder, &paths, options.for_table(None, None))));
        match outcome.recv_timeout(PATIENCE) {
            Ok(Ok((batch, _))) => {
                // A row has a slot in every column, and a name or a path besides its own bytes.
                let (rows, columns) = (batch.num_rows(), batch.num_columns());
                let most = (1 << 20) + 4096 * columns + 256 * bytes.len() + 64 * rows * columns;
                assert!(rows <= bytes.len() + 1 && batch.get_array_memory_size() <= most, "{name}, seed {seed}");
                with_rows += 1;
            }
            Ok(Err(message)) => assert!(message.starts_with(name), "{name}, seed {seed}: {message}"),
            Err(cause) => panic!("{name}, seed {seed}: a panic or a hang ({cause})"),
        }
    }
    assert!(with_rows * 20 > rounds, "{name}: only {with_rows} of {rounds} files reached the builder of batches");
}

#[test]
fn damaged_csv() {
    fuzz("a.csv", &CSV, 600, &[&[], &[], &[], &[("columns", "a,b")], &[("delimiter", "tab")], &[("encoding", "gbk")]]);
}

#[test]
fn damaged_json() {
    fuzz("a.json", &JSON, 600, &[&[]]);
}

#[test]
fn damaged_pages_and_logs() {
    fuzz("a.html", &HTML, 300, &[&[], &[("chunk", "2")]]);
    fuzz("a.log", &CSV, 300, &[&[]]);
}

#[test]
fn shapes_that_would_multiply_memory_are_refused_or_stay_text() {
    assert_starts(
        read("a.csv", format!("a,b\n1,2{}", ",".repeat(1 << 20))),
        "a.csv, line 2: the row has over 65536 cells",
    );
    assert_starts(read("a.csv", "a,".repeat(5000)), "a.csv, line 1: too many columns");
    let members =
        |count: usize, value: &str| (0..count).map(|at| format!("\"m{at}\":{value}")).collect::<Vec<_>>().join(",");
    assert_starts(read("a.json", format!("{{{}}}", members(5000, "1"))), "a.json, line 1: too many columns");
    let vast = format!("{{\"a\": {{{}}}}}", members(200, &format!("{{{}}}", members(30, "1"))));
    assert_starts(read("a.json", vast), "a:Utf8\n{\"m0\":");
    // Each null stands for a whole struct, with a slot in every one of its members.
    let wide = format!("{{{}}}", members(200, &format!("{{{}}}", members(20, "1"))));
    let (folder, paths) = save(&[("a.json", format!("{{\"a\": [{wide}{}]}}", ",null".repeat(100_000)).as_bytes())]);
    assert_starts(load(&folder, &paths, ReadOptions::default()).unwrap_err(), "a.json, line 1: in the column a, the");
}
