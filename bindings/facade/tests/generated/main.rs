//! The bindings' typed code and their reference are made from the facade's declarations, and kept in the
//! repository. This fails if one is out of date, and with `TERCET_UPDATE=1` writes it.

mod c;
mod manual;
mod python;
mod typescript;

use std::path::Path;
use std::{env, fs};

use tercet_facade::schema::{Command, Field, Reach, Record, Type};
use tercet_facade::{ErrorKind, Options, TOPICS};

#[test]
fn generated_files_are_up_to_date() {
    let files = [
        ("bindings/c/include/tercet.h", c::header()),
        ("bindings/python/tercet/data.py", python::data()),
        ("bindings/python/tercet/errors.py", python::errors()),
        ("bindings/python/tercet/_commands.py", python::commands()),
        ("adapter-web/npm/ts/generated.ts", typescript::module()),
        ("docs/commands.md", manual::page()),
    ];
    for (name, text) in files {
        let path = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../..")
            .join(name);
        if env::var_os("TERCET_UPDATE").is_some() {
            fs::write(&path, &text).unwrap();
        }
        assert!(
            fs::read_to_string(path).unwrap() == text,
            "{name} is out of date: set TERCET_UPDATE=1"
        );
    }
}

const NOTICE: &str = "Made from bindings/facade: change that, and not this file.";

fn commands(reaches: &[Reach]) -> impl Iterator<Item = &'static Command> {
    TOPICS
        .iter()
        .filter(|it| reaches.contains(&it.reach))
        .flat_map(|it| it.commands)
}

fn records(reaches: &[Reach]) -> impl Iterator<Item = &'static Record> {
    TOPICS
        .iter()
        .filter(|it| reaches.contains(&it.reach))
        .flat_map(|it| it.records)
        .copied()
}

const ALL: &[Reach] = &[Reach::Everywhere, Reach::Native, Reach::Engine];

fn is_optional(field: &Field) -> bool {
    matches!(field.kind, Type::Optional(_))
}

fn required(kind: Type) -> Type {
    match kind {
        Type::Optional(inner) => *inner,
        kind => kind,
    }
}

fn joined<T>(
    items: impl IntoIterator<Item = T>,
    between: &str,
    write: impl FnMut(T) -> String,
) -> String {
    Vec::from_iter(items.into_iter().map(write)).join(between)
}

/// Breaks `text` into lines, of which all but the first begin with `start`.
fn wrapped(text: &str, start: &str) -> String {
    let mut lines = vec![String::new()];
    for word in text.split_whitespace() {
        match lines.last_mut().unwrap() {
            line if line.is_empty() => *line += word,
            line if line.len() + word.len() < 84 => *line += &format!(" {word}"),
            _ => lines.push(word.into()),
        }
    }
    lines.join(&format!("\n{start}"))
}

fn snake_case(name: &str) -> String {
    let letters = name.chars().flat_map(|it| {
        [
            it.is_uppercase().then_some('_'),
            Some(it.to_ascii_lowercase()),
        ]
    });
    letters.flatten().skip(1).collect()
}
