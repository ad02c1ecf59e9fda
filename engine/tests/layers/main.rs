//! Reads the workspace's sources, and fails where an import points upward or closes a circle.

mod imports;
mod tokens;

use std::path::Path;

use imports::{Graph, by_folder, circles, graph};

/// The engine's modules, from the bottom up. Each may use those of its own line and of the lines before it.
const LAYERS: &[&[&str]] = &[
    &[
        "bits",
        "cancel",
        "error",
        "limits",
        "lock",
        "placement",
        "pool",
        "row_map",
        "row_set",
        "scoring",
        "simd",
        "type_map",
    ],
    &["storage"],
    &["analysis", "schema"],
    &["columns", "postings", "scalar", "sharding", "trigram", "vectors"],
    &["table"],
    &["query"],
    &["search"],
    &["nearest", "sample", "select", "topk", "tput"],
    &["schedule"],
];

/// The graph of the crate whose sources are in `folder`, counted from the workspace's root.
fn graph_of(folder: &str) -> Graph {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder);
    let graph = graph(&|module| {
        let stem = if module.is_empty() { "lib".to_owned() } else { module.join("/") };
        let files = [format!("{stem}.rs"), format!("{stem}/mod.rs")];
        files.iter().find_map(|file| std::fs::read_to_string(root.join(file)).ok())
    });
    assert!(graph.values().flatten().count() > 20, "{folder} was not read");
    graph
}

fn assert_no_circles(folder: &str) {
    let files = graph_of(folder);
    let found = [circles(&by_folder(&files)), circles(&files)];
    assert!(found.iter().all(|circles| circles.is_empty()), "circles of folders, and of files: {found:#?}");
}

#[test]
fn no_module_of_the_engine_uses_a_layer_above_it() {
    let layer = |module: &str| {
        let folder = module.split("::").next().unwrap();
        LAYERS.iter().position(|layer| layer.contains(&folder)).unwrap_or_else(|| panic!("add {folder} to LAYERS"))
    };
    let mut upward = Vec::new();
    for (from, used) in graph_of("engine/src").iter().filter(|(from, _)| !from.is_empty()) {
        upward.extend(used.iter().filter(|to| layer(to) > layer(from)).map(|to| format!("{from} -> {to}")));
    }
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn the_engine_has_no_circles() {
    assert_no_circles("engine/src");
}

#[test]
fn udfs_has_no_circles() {
    assert_no_circles("udfs/src");
}

#[test]
fn the_root_crate_has_no_circle_of_folders() {
    assert_eq!(circles(&by_folder(&graph_of("src"))), Default::default());
}

#[test]
fn a_circle_is_seen_through_re_exports_but_not_in_comments_strings_or_tests() {
    let circles_with = |source_of_b: &str| {
        let sources = [("", "mod a; mod b; pub use a::A;"), ("a", "use crate::b::{self as c}; fn f() { c::g() }")];
        let sources = [sources[0], sources[1], ("b", source_of_b)];
        let read = |module: &[String]| sources.iter().find(|(name, _)| *name == module.join("::")).map(|s| s.1.into());
        circles(&graph(&read)).len()
    };
    assert_eq!(circles_with("use crate::A;"), 1);
    assert_eq!(circles_with("fn g() -> char { super::a::f('\"'); '\\'' }"), 1);
    assert_eq!(
        circles_with("// crate::A\n const S: &str = \"\\\" crate::A\"; #[cfg(test)] mod t { use crate::A; }"),
        0
    );
}
