//! Prints a crate's public API from its rustdoc JSON. `.ci/api` runs it.
//!
//! A trait's methods are listed with the trait and not with each implementation, the plain
//! implementations of one type share a line, and a re-exported type has its members once. A
//! method that a trait provides ends in `{ .. }`, and a trait that can be `dyn` says so.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let json = std::env::args().nth(1).ok_or("give a file")?;
    let raw: serde_json::Value = serde_json::from_slice(&std::fs::read(&json)?)?;
    let api = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true);
    let api = api.build()?;

    let by_id = HashMap::<_, _>::from_iter(api.items().map(|it| (it.id(), it.to_string())));
    let (mut lines, mut members) = (Vec::new(), HashSet::new());
    let mut traits = BTreeMap::<String, BTreeSet<String>>::new();
    for item in api.items() {
        let mut line = shorten(&item.to_string());
        let parent = item.parent_id().map_or("", |id| &by_id[&id]);
        let is_member = !parent.is_empty() && !parent.starts_with("pub mod ");
        let is_of_trait = parent.starts_with("impl") && parent.contains(" for ");
        if (is_of_trait && line.contains("fn "))
            || (is_member && !members.insert(item.id()))
            || (line.starts_with("impl ") && !line.contains(" for "))
        {
            continue;
        }
        let inner = &raw["index"][item.id().0.to_string()]["inner"];
        if parent.contains("pub trait ") && inner["function"]["has_body"] == true {
            line += " { .. }";
        } else if inner["trait"]["is_dyn_compatible"] == true {
            line += " // dyn";
        }
        match implementation(&line) {
            Some((name, _)) if UNSTABLE.contains(&name.trim_start_matches('!')) => {}
            Some((name, subject)) => {
                let names = traits.entry(subject.clone()).or_default();
                if names.is_empty() {
                    lines.push(subject);
                }
                names.insert(name.to_owned());
            }
            None => lines.push(line),
        }
    }
    for line in lines {
        match traits.remove(&line).map(Vec::from_iter) {
            Some(names) => println!("{}", line.replace("{}", &names.join(" + "))),
            None => println!("{line}"),
        }
    }
    Ok(())
}

/// Splits `impl<T> Clone for Thing<T>` into `Clone` and `impl<T> {} for Thing<T>`, if the trait
/// has no parameters. A stage of the path keeps a line of its own, since released extensions gain
/// those, and a released line must not change.
fn implementation(line: &str) -> Option<(&str, String)> {
    let (head, subject) = line.split_once(" for ")?;
    let (start, name) = head.rsplit_once(' ')?;
    (start.starts_with("impl") && !name.ends_with('>') && !name.contains("::path::"))
        .then(|| (name, format!("{start} {{}} for {subject}")))
}

/// Drops the modules of the standard library's common items, which move between releases of Rust.
fn shorten(line: &str) -> String {
    let is_separator = |c: char| !(c.is_alphanumeric() || c == '_' || c == ':');
    let words = line.split_inclusive(is_separator).map(|word| {
        let is_standard = ["core::", "alloc::"].iter().any(|it| word.starts_with(it));
        match word.rsplit_once("::") {
            Some((_, name)) if is_standard && !word.contains("::Error") => name,
            _ => word,
        }
    });
    words.collect()
}

/// No program can name these.
const UNSTABLE: [&str; 3] = ["Freeze", "StructuralPartialEq", "UnsafeUnpin"];
