//! Which files of a crate use which. A name counts against the file that defines it, not one that re-exports it.

use std::collections::{BTreeMap, BTreeSet};

use crate::tokens::tokens;

/// For each module, such as `table::segment`, the modules that it uses. The crate's root is the empty string.
pub type Graph = BTreeMap<String, BTreeSet<String>>;

type Path = Vec<String>;

#[derive(Default)]
struct Module {
    /// The names that `use` brings in, each with its path as written.
    bound: BTreeMap<String, Path>,
    /// The paths that the module's own code needs.
    used: Vec<Path>,
}

/// Follows `mod` declarations from the root. `read` gives a module's source, if it has a file.
pub fn graph(read: &dyn Fn(&[String]) -> Option<String>) -> Graph {
    let (mut modules, mut waiting) = (BTreeMap::new(), vec![Path::new()]);
    while let Some(name) = waiting.pop() {
        let Some(source) = read(&name) else { continue };
        let tokens = tokens(&source);
        let children = tokens.windows(3).filter(|three| three[0] == "mod" && three[2] == ";");
        waiting.extend(children.map(|three| [&name[..], &[three[1].to_owned()]].concat()));
        modules.insert(name, parse(&tokens));
    }
    let uses = |(name, module): (&Path, &Module)| {
        let others = module.used.iter().filter_map(|path| resolve(&modules, name, path, 0));
        let others = others.filter(|(other, is_item)| *is_item && other != name);
        (name.join("::"), others.map(|(other, _)| other.join("::")).collect())
    };
    modules.iter().map(uses).collect()
}

fn parse(tokens: &[&str]) -> Module {
    let (mut module, mut at) = (Module::default(), 0);
    while at < tokens.len() {
        let before = at.checked_sub(1).map_or("", |before| tokens[before]);
        if tokens[at] == "use" && tokens.get(at + 1) != Some(&"<") {
            let mut names = Vec::new();
            at += 1;
            use_tree(tokens, &mut at, Path::new(), &mut names);
            // A re-export is no use. A private import is one even if it is never named again, as a trait may not be.
            if !matches!(before, "pub" | ")") {
                module.used.extend(names.iter().map(|(_, path)| path.clone()));
            }
            module.bound.extend(names);
            continue;
        }
        let mut path = vec![tokens[at].to_owned()];
        at += 1;
        while let Some(["::", next]) = tokens.get(at..at + 2) {
            path.push((*next).to_owned());
            at += 2;
        }
        if before != "." && (path.len() > 1 || path[0].starts_with(char::is_uppercase) || tokens.get(at) == Some(&"("))
        {
            module.used.push(path);
        }
    }
    module
}

fn use_tree(tokens: &[&str], at: &mut usize, mut path: Path, names: &mut Vec<(String, Path)>) {
    let mut alias = None;
    while !matches!(tokens[*at], "," | "}" | ";") {
        *at += 1;
        match tokens[*at - 1] {
            "{" => {
                while tokens[*at] != "}" {
                    use_tree(tokens, at, path.clone(), names);
                    *at += usize::from(tokens[*at] == ",");
                }
                *at += 1;
                return;
            }
            "as" => (alias, *at) = (Some(tokens[*at].to_owned()), *at + 1),
            "::" | "self" => {}
            segment => path.push(segment.to_owned()),
        }
    }
    names.extend(alias.or_else(|| path.last().cloned()).map(|name| (name, path)));
}

/// The module that a path written in `from` leads to, and whether it names an item there. `None` outside the crate.
fn resolve(modules: &BTreeMap<Path, Module>, from: &Path, path: &[String], depth: usize) -> Option<(Path, bool)> {
    let mut at = from.clone();
    for (place, segment) in path.iter().enumerate() {
        let child = [&at[..], std::slice::from_ref(segment)].concat();
        let bound = modules[&at].bound.get(segment).filter(|_| depth < 16);
        match (segment.as_str(), bound) {
            ("crate", _) => at.clear(),
            ("super", _) => drop(at.pop()),
            ("self", _) => {}
            // A function may have its module's name, so the last segment is first looked for among the imports.
            _ if modules.contains_key(&child) && (bound.is_none() || place + 1 < path.len()) => at = child,
            (_, Some(target)) => return resolve(modules, &at, &[target, &path[place + 1..]].concat(), depth + 1),
            (_, None) => return (place > 0).then_some((at, true)),
        }
    }
    Some((at, false))
}

/// Each set of nodes that all reach one another, as the edges within it.
pub fn circles(graph: &Graph) -> BTreeSet<Vec<String>> {
    let reach = |start| {
        let (mut seen, mut waiting) = (BTreeSet::new(), vec![start]);
        while let Some(node) = waiting.pop() {
            waiting.extend(graph.get::<String>(node).into_iter().flatten().filter(|&next| seen.insert(next)));
        }
        (start, seen)
    };
    let reach: BTreeMap<_, _> = graph.keys().map(reach).collect();
    let circle_of = |node| {
        let is_member = |other: &&String| reach[node].contains(other) && reach[other].contains(node);
        let edges = |from: &String| {
            let to: Vec<&str> = graph[from].iter().filter(is_member).map(String::as_str).collect();
            format!("{from} -> {}", to.join(", "))
        };
        graph.keys().filter(is_member).map(edges).collect::<Vec<_>>()
    };
    graph.keys().map(circle_of).filter(|circle| !circle.is_empty()).collect()
}

/// The graph between the crate's top-level modules.
pub fn by_folder(graph: &Graph) -> Graph {
    let folder = |module: &String| module.split("::").next().unwrap_or_default().to_owned();
    let mut folders = Graph::new();
    for (from, used) in graph {
        folders.entry(folder(from)).or_default().extend(used.iter().map(folder).filter(|to| *to != folder(from)));
    }
    folders
}
