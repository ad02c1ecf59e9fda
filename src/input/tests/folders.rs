use datafusion::arrow::array::AsArray;

use super::*;

/// The first column of the rows of `source`, among `files` that each hold their own name, and the notes.
fn chosen(files: &[&str], ignore: &str, source: &str, pairs: &[(&str, &str)]) -> (String, String) {
    let content = |name: &&str| match name.rsplit('.').next().unwrap() {
        "csv" | "zst" => format!("name\n{name}\n"),
        "json" => format!("{{\"name\": \"{name}\"}}"),
        "png" => "\u{89}PNG\0".to_owned(),
        _ => "text".to_owned(),
    };
    let contents: Vec<_> = files.iter().map(content).collect();
    let mut all: Vec<_> = files.iter().copied().zip(contents.iter().map(String::as_bytes)).collect();
    all.extend([(".gitignore", ignore.as_bytes()), (".git/HEAD", b"")]);
    let (folder, _) = save(&all);
    match load(&folder, &[folder.path().join(source)], options(pairs)) {
        Ok((batch, notes)) => {
            let names: Vec<_> = batch.column(0).as_string::<i32>().iter().flatten().collect();
            (names.join(" ").replace(&format!("{}/", folder.path().display()), ""), notes)
        }
        Err(message) => (message, String::new()),
    }
}

const REPOSITORY: [&str; 9] = [
    "p/.github/ci.yml",
    "p/README.md",
    "p/data.json",
    "p/logo.png",
    "p/src/a.rs",
    "p/src/gen.rs",
    "p/src/old/b.rs",
    "p/target/c.rs",
    "p/target/notes.md",
];
const IGNORE: &str = "target/\n/p/src/g*.rs\n";

#[test]
fn a_folder_with_basic_formats_gives_only_those_unless_asked() {
    let (rows, notes) = chosen(&REPOSITORY, IGNORE, "p", &[]);
    assert_eq!(rows, "p/README.md p/target/notes.md");
    assert!(notes.ends_with("such as p/src/a.rs: to read the folder as a source tree, pass --include '*'"), "{notes}");
    assert_eq!(chosen(&["d/a.csv", "d/b.csv.zst", "d/c.log", "d/d.log"], "*.csv", "d", &[]).0, "d/a.csv");
}

#[test]
fn a_source_tree_is_read_without_what_git_ignores() {
    let read = |source, pairs: &[(&str, &str)]| chosen(&REPOSITORY, IGNORE, source, pairs).0;
    assert_eq!(read("p/src", &[]), "p/src/a.rs p/src/old/b.rs");
    assert_eq!(read("p/target", &[("include", "*.rs")]), "p/target/c.rs");
    assert_eq!(read("p", &[("include", "*.{rs,md}"), ("exclude", "old")]), "p/README.md p/src/a.rs");
    assert_eq!(read("p", &[("include", "src/*.rs"), ("include", ".github")]), "p/.github/ci.yml p/src/a.rs");
    let (rows, notes) = chosen(&REPOSITORY, IGNORE, "p", &[("include", "*")]);
    assert_eq!(rows, "p/README.md p/data.json p/src/a.rs p/src/old/b.rs");
    assert_eq!(notes, "left out p/logo.png: this is binary data, not text");
    assert_eq!(chosen(&["p/a.rs", "p/b.rs"], "*.rs\n!b.rs", "p", &[]).0, "p/b.rs");
    assert_eq!(read("p", &[("include", "*.go")]), "p: no file matches");
    assert_starts(read("p", &[("include", "[")]), "bad glob '['");
}

#[test]
fn data_and_logs_are_read_although_git_ignores_them() {
    assert_eq!(chosen(&["d/a.csv.zst", "d/b.csv.zst", "d/_SUCCESS"], "*.zst", "d", &[]).0, "d/a.csv.zst d/b.csv.zst");
    assert_eq!(
        chosen(&["d/a.log", "d/a.log.1", "d/README.md"], "*.log*", "d", &[("include", "*.log*")]).0,
        "d/a.log d/a.log.1"
    );
}

#[test]
fn a_source_may_be_a_glob() {
    let files = ["d/a.csv", "d/b.json", "d/x/c.csv", "d/y/e.csv", "d/[z].csv"];
    let read = |source| chosen(&files, "", source, &[]).0;
    assert_eq!(read("d/?.csv"), "d/a.csv");
    assert_eq!(read("d/*/*.csv"), "d/x/c.csv d/y/e.csv");
    assert_eq!(read("d/**/[ac].csv"), "d/a.csv d/x/c.csv");
    assert_eq!(read("d/[z].csv"), "d/[z].csv");
    assert_eq!(read("d/*.parquet"), "d/*.parquet: no file matches");
}
