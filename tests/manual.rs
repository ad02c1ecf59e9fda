//! The manual holds together: its links lead somewhere, and its index lists every page.

use std::fs;
use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn pages() -> Vec<PathBuf> {
    let folders = ["guides", "reference", "internals"].map(|part| Path::new(ROOT).join("docs").join(part));
    let files = folders.iter().flat_map(|folder| fs::read_dir(folder).unwrap()).map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

/// A page's lines outside its fenced and indented code.
fn prose(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    let lines = text.split("```").step_by(2).flat_map(str::lines);
    lines.filter(|line| !line.starts_with("    ")).map(str::to_owned).collect()
}

/// The files that a page links to, each with the anchor asked for.
fn links(page: &Path) -> Vec<(PathBuf, String)> {
    let text = prose(page).join("\n");
    let text: String = text.split('`').step_by(2).collect();
    let targets = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
    let resolve = |target: &str| {
        let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
        (if file.is_empty() { page.to_owned() } else { page.with_file_name(file) }, anchor.to_owned())
    };
    targets.filter(|target| !target.contains("://")).map(resolve).collect()
}

/// The anchors of a page's headings, as GitHub spells them.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let kept = heading.chars().filter(|&letter| letter.is_alphanumeric() || " -_".contains(letter));
        kept.collect::<String>().trim().to_lowercase().replace(' ', "-")
    };
    prose(page).iter().filter(|line| line.starts_with('#')).map(|heading| anchor(heading)).collect()
}

#[test]
fn every_link_leads_somewhere() {
    let others = ["README.md", "docs/README.md", "sql/README.md"].map(|name| Path::new(ROOT).join(name));
    let mut broken = Vec::new();
    for page in pages().into_iter().chain(others) {
        for (file, anchor) in links(&page) {
            if !file.exists() || !(anchor.is_empty() || anchors(&file).contains(&anchor)) {
                broken.push(format!("{}: {}#{anchor}", page.display(), file.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_index_lists_every_page() {
    let listed: Vec<_> = links(&Path::new(ROOT).join("docs/README.md")).into_iter().map(|(file, _)| file).collect();
    let missing: Vec<_> = pages().into_iter().filter(|page| !listed.contains(page)).collect();
    assert!(missing.is_empty(), "{missing:#?}");
}
