use encoding_rs::{SHIFT_JIS, WINDOWS_1252};
use rand::prelude::*;

use super::*;

fn body(rows: String) -> String {
    rows.split_once('\n').map_or(rows.clone(), |(_, body)| body.to_owned())
}

fn passages(name: &str, text: &str, words: usize) -> String {
    body(read_with(&[(name, text.as_bytes())], options(&[("chunk", &words.to_string())])))
}

#[test]
fn html_is_the_text_that_a_browser_shows() {
    let page = "<!DOCTYPE html><html><head><title> Owls &amp;\n elms</title><style>p { color: red }</style>\
        <script>let a = '<p>code</p>'</script></head><body><!-- remark --><h1>Barn <i>o</i>wls</h1>\
        <p>They   hunt\n at&nbsp;night,<br>in si&shy;lence.<p hidden>unseen<p style='display: none'>unseen\
        <ul><li>one<li>caf&eacute;</ul><table><tr><td>a<td>b<tr><td>c</table><pre>x\n  y</pre>\
        <svg><title>icon</title></svg><template>unseen</template>";
    let text = "Barn owls\n\nThey hunt at night,\nin silence.\n\none\ncafé\n\na b\nc\n\nx\n  y";
    assert_eq!(read("a.html", page), format!("path:Utf8|title:Utf8|text:Utf8\na.html|Owls & elms|{text}"));
    assert_eq!(body(read("download", page)), format!("download|Owls & elms|{text}"));
    assert_eq!(body(read("a.htm", "<h2>Elms</h2>Tall.")), "a.htm|Elms|Elms\n\nTall.");
    assert_eq!(body(read("a.htm", "")), "a.htm|a|");
}

#[test]
fn a_page_is_read_in_the_encoding_that_it_declares_unless_it_is_utf8() {
    let page = "<meta http-equiv=Content-Type content='text/html; charset=Shift_JIS'><p>ふくろう";
    assert_eq!(body(read("a.html", SHIFT_JIS.encode(page).0)), "a.html|a|ふくろう");
    assert_eq!(body(read("a.html", page)), "a.html|a|ふくろう");
    assert_eq!(body(read("a.html", WINDOWS_1252.encode("<p>un café\r\n").0)), "a.html|a|un café");
}

#[test]
fn deep_nesting_loses_no_text() {
    let page = format!("{}<script>code</script>owl<p>elm", "<div><b>".repeat(10_000));
    assert_eq!(body(read("a.html", page)), "a.html|a|owl\nelm");
}

#[test]
fn source_code_is_a_document() {
    assert_eq!(
        body(read("main.rs", "fn main() {\r\n    owl(1, 2);\r\n}\r\n")),
        "main.rs|main.rs|fn main() {\n    owl(1, 2);\n}"
    );
    assert_eq!(body(read("deploy", "#!/bin/sh\n# a, b\n")), "deploy|deploy|#!/bin/sh\n# a, b");
    assert_eq!(read("a.ts", b"G@\0\x10"), "a.ts: this is binary data, not text");
}

#[test]
fn a_log_is_a_row_for_each_line() {
    let log = "[2024-01-31 10:00:00] \"up, at last\r\n\r\n  at 1%\r2%\n[2024-01-31 10:00:01] down";
    for name in ["a.log", "a.log.1", "access_log-20240131", "output"] {
        let rows = format!(
            "{name}|1|[2024-01-31 10:00:00] \"up, at last\n{name}|3|  at 1%\r2%\n{name}|4|[2024-01-31 10:00:01] down"
        );
        assert_eq!(read(name, log), format!("path:Utf8|line:Int64|text:Utf8\n{rows}"));
    }
    assert_eq!(body(read("a.log", "\0\0\0\0\0\0up\0\ndown")), "a.log|1|up\na.log|2|down");
    assert_eq!(notes("a.log", b"\x01\0\0\0\x02\0\0\0"), "left out a.log: this is binary data, not text");
    let stray = b"caf\xc3\xa9\nbad \xff byte\n";
    assert_eq!(body(read("a.log", stray)), "a.log|1|café\na.log|2|bad \u{fffd} byte");
    assert_starts(notes("a.log", stray), "a.log, line 2: bytes that are not UTF-8 text are read as");
    assert_eq!(read("a.log", "{\"level\": \"info\"}\n"), "level:Utf8\ninfo");
    assert_eq!(body(read("a.log", "{\"a\": 1}\npanic\n")), "a.log|1|{\"a\": 1}\na.log|2|panic");
    assert_eq!(body(read_with(&[("a.txt", b"x\ny")], options(&[("read_as", "log")]))), "a.txt|1|x\na.txt|2|y");
}

#[test]
fn passages_end_at_headings_then_paragraphs_then_sentences() {
    let text = "# Birds\n\n## Owls\n\nThey hunt.\n\nDr. Who saw one. It flew off into the night.\n\n\
                ```\n# no heading\n```\n\nElms\n----\nTall.\n";
    let rows = [
        "Owls|1|# Birds\n\n## Owls\n\nThey hunt.",
        "Owls|7|Dr. Who saw one.",
        "Owls|7|It flew off into the night.",
        "Owls|9|```\n# no heading\n```",
        "Elms|13|Elms\n----\nTall.",
    ];
    assert_eq!(passages("a.md", text, 8), rows.map(|row| format!("a.md|Birds|{row}")).join("\n"));
    let front = "---\ntitle: Firs\n---\nGreen.";
    assert_eq!(passages("a.md", front, 9), format!("a.md|Firs|NULL|1|{front}"));
    assert_eq!(passages("a.rst", "a\n\nElms\n~~~~\nb", 9), "a.rst|a|NULL|1|a\na.rst|a|Elms|3|Elms\n~~~~\nb");
    assert_eq!(
        passages("a.py", "# a. B\nif x:\n    y()\n", 5),
        "a.py|a.py|NULL|1|# a. B\nif x:\na.py|a.py|NULL|3|    y()"
    );
    assert_eq!(passages("a.txt", "森の梟。夜に飛ぶ。", 5), "a.txt|a|NULL|1|森の梟。\na.txt|a|NULL|1|夜に飛ぶ。");
    let page =
        "<title>T</title>\n<script>\n\n</script>\n<h1>Owls</h1>\n<p>They\nhunt.</p>\n<p\n>\nAt night.<h2>Elms</h2>Tall";
    let rows = "a.html|T|Owls|5|Owls\n\nThey hunt.\na.html|T|Owls|10|At night.\na.html|T|Elms|10|Elms\n\nTall";
    assert_eq!(passages("a.html", page, 4), rows);
    assert_starts(passages("a.csv", "a\nb", 4), "a.csv: --chunk cuts documents into passages");
}

#[test]
fn passages_hold_every_word_once_and_start_on_the_line_that_they_state() {
    use datafusion::arrow::array::AsArray;
    use datafusion::arrow::datatypes::Int64Type;
    let mut random = StdRng::seed_from_u64(3);
    let gaps = [" ", " ", " ", ". ", "\n", "\n\n", "\n# ", "\n===\n", "\n```\n", "\n  ", "é ", "\n---\n"];
    for _ in 0..200 {
        let text: String =
            (0..random.random_range(1..60)).map(|at| format!("w{at}{}", gaps.choose(&mut random).unwrap())).collect();
        let (most, (folder, paths)) = (random.random_range(1..15), save(&[("a.md", text.as_bytes())]));
        let (batch, _) = load(&folder, &paths, options(&[("chunk", &most.to_string())])).unwrap();
        let mut expected =
            (1..).zip(text.lines()).flat_map(|(line, own)| own.split_whitespace().map(move |word| (line, word)));
        for (passage, line) in
            batch.column(4).as_string::<i32>().iter().zip(batch.column(3).as_primitive::<Int64Type>())
        {
            let words: Vec<_> = passage.unwrap().split_whitespace().collect();
            let (lines, own): (Vec<i64>, Vec<_>) = expected.by_ref().take(words.len()).unzip();
            assert!(words == own && words.len() <= most && line == Some(lines[0]), "{text:?} by {most}: {passage:?}");
        }
        assert_eq!(expected.next(), None, "{text:?}");
    }
}
