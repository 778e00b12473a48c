use super::*;

pub(super) fn page() -> String {
    let mut text = format!(
        "# Commands and events\n\n<!-- {NOTICE} -->\n\n\
         [Python](python.md), [C](c.md) and [JavaScript](web.md) have the same options, commands and events. \
         They are\nspelt here as in Python: `join_room` is `tercet_join_room` in C, and `joinRoom` in JavaScript. \
         A `?` marks\nwhat is optional. Your editor shows what each field means.\n\n\
         ## Options\n\n| Option | Meaning |\n| --- | --- |\n"
    );
    for (option, reach) in Options::FIELDS {
        text += &format!("| `{}` |{}{} |\n", option.name, option.doc, limit(*reach));
    }
    for topic in TOPICS {
        text += &format!("\n## {}\n\n", topic.title);
        if topic.reach != Reach::Everywhere {
            text += &format!("{}\n\n", limit(topic.reach).trim());
        }
        text += "| Command | Gives | Meaning |\n| --- | --- | --- |\n";
        text += &joined(topic.commands, "", |it| {
            format!(
                "| `{}({})` | {} |{} |\n",
                it.name,
                fields(it.parameters),
                name(it.result),
                it.doc
            )
        });
        if !topic.records.is_empty() {
            text += "\n| Event or record | Has | Meaning |\n| --- | --- | --- |\n";
            text += &joined(topic.records, "", |it| {
                format!("| `{}` | {} |{} |\n", it.name, fields(it.fields), it.doc)
            });
        }
    }
    text + "\n## Errors\n\n| Kind | Meaning |\n| --- | --- |\n"
        + &joined(ErrorKind::ALL, "", |(kind, doc)| {
            format!("| `{kind:?}` |{doc} |\n")
        })
}

pub(super) fn name(kind: Type) -> String {
    match kind {
        Type::Nothing => String::new(),
        Type::Choice(words) => joined(words, " or ", |it| format!("\"{it}\"")),
        Type::Record(record) | Type::Any(record) => record.into(),
        Type::Optional(inner) => name(*inner) + ", or nothing",
        Type::List(inner) => format!("list of {}", name(*inner)),
        Type::Secret => "text".into(),
        _ => format!("{kind:?}").to_lowercase(),
    }
}

fn fields(fields: &[Field]) -> String {
    joined(fields, ", ", |it| {
        format!("{}{}", it.name, if is_optional(it) { "?" } else { "" })
    })
}

fn limit(reach: Reach) -> &'static str {
    if reach == Reach::Everywhere {
        ""
    } else {
        " Not in JavaScript."
    }
}
