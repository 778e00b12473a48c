//! Inside the core, imports point one way.

use std::fs;
use std::path::{Path, PathBuf};

/// A module may use those of earlier rows, and no others.
const LAYERS: &[&[&str]] = &[
    &["xml"],
    &["stanza"],
    &["sasl"],
    &["net"],
    &["stream"],
    &["dispatch"],
    &["ext"],
    &["initiator"],
    &["client", "component", "server", "omemo"],
    &["timeline"],
    &["bosh"],
    &["transport"],
    &["testing"],
];

#[test]
fn no_module_uses_one_that_is_built_on_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../core/src");
    let exports = fs::read_to_string(root.join("lib.rs")).unwrap();
    let mut faults = Vec::new();
    let mut seen = 0;
    for module in LAYERS.concat() {
        for file in sources(&root.join(module)) {
            for name in imports(&fs::read_to_string(&file).unwrap()) {
                let used = home(&exports, &name);
                seen += usize::from(layer(used).is_some());
                if used != module && layer(used) >= layer(module) {
                    faults.push(format!("{} uses {name}", file.display()));
                }
            }
        }
    }
    assert!(seen > 500, "only {seen} imports were recognised");
    assert!(faults.is_empty(), "{faults:#?}");
}

/// The same inside the server. The first row is plain data, and its files may use each other.
const SERVER_LAYERS: &[&[&str]] = &[
    &[
        "error", "event", "meter", "peer", "rate", "settings", "stats", "storage", "users",
    ],
    &["runtime"],
    &["link", "federation"],
    &["session"],
    &["router"],
    &["login", "modules", "proxy"],
    &["config", "input"],
    &["bosh"],
    &["engine"],
    &["hosted"],
];

#[test]
fn the_servers_layers_do_so_too_and_modules_use_only_their_context() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../core/src/server");
    let exports = fs::read_to_string(root.join("mod.rs"))
        .unwrap()
        .replace("\nuse ", "\npub use ");
    let row = |name: &str| SERVER_LAYERS.iter().position(|row| row.contains(&name));
    let (mut faults, mut seen) = (Vec::new(), 0);
    for file in sources(&root)
        .into_iter()
        .filter(|it| *it != root.join("mod.rs"))
    {
        let path = file.strip_prefix(&root).unwrap().with_extension("");
        let part = path.iter().next().unwrap().to_str().unwrap();
        let own = row(part).unwrap_or_else(|| panic!("{part} is in no layer"));
        let depth = path.iter().filter(|it| *it != "mod").count();
        let source = fs::read_to_string(&file)
            .unwrap()
            .replace("crate::", "other::");
        let source = (source.replace("other::server::", "crate::"))
            .replace(&"super::".repeat(depth), "crate::");
        for name in imports(&source) {
            let used = home(&exports, &name);
            seen += usize::from(row(used).is_some());
            let is_above = used != part && row(used).is_some_and(|it| it >= own && it > 0);
            // What `server` re-exports is theirs to use, and the layers' own modules are not.
            let is_inside =
                part == "modules" && used == name && used != part && row(used) > Some(0);
            if is_above || is_inside {
                faults.push(format!("{} uses {name}", file.display()));
            }
        }
    }
    assert!(seen > 300, "only {seen} imports were recognised");
    assert!(faults.is_empty(), "{faults:#?}");
}

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|row| row.contains(&module))
}

/// The module behind a name at the crate's root.
fn home<'a>(exports: &'a str, name: &'a str) -> &'a str {
    let mut uses = exports.split("pub use ").skip(1);
    let found = uses.find_map(|rest| {
        let (module, names) = rest.split(';').next()?.split_once("::")?;
        words(names).any(|word| word == name).then_some(module)
    });
    found.unwrap_or(name)
}

/// Every word that follows `crate::`, alone or in braces, outside comments and tests.
fn imports(source: &str) -> Vec<String> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code.lines().filter(|it| !it.trim_start().starts_with("//"));
    let code: String = lines.collect();
    let mut names = Vec::new();
    for rest in code.split("crate::").skip(1) {
        match rest.strip_prefix('{') {
            Some(group) => {
                let paths = group.split(';').next().unwrap().split(',');
                names.extend(paths.filter_map(|path| words(path).next()));
            }
            None => names.extend(words(rest).next()),
        }
    }
    names.into_iter().map(str::to_owned).collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match path.file_stem().unwrap().to_str() {
        Some("tests") => Vec::new(),
        _ if path.is_dir() => (fs::read_dir(path).unwrap())
            .flat_map(|entry| sources(&entry.unwrap().path()))
            .collect(),
        _ if path.extension().is_some_and(|it| it == "rs") => vec![path.to_owned()],
        _ => Vec::new(),
    }
}
