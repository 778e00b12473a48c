use tercet_facade::schema::camel_case;

use super::*;

const HERE: &[Reach] = &[Reach::Everywhere];

pub(super) fn module() -> String {
    let mut text = format!("// {NOTICE}\n\n/** The sorts of error. */\nexport type ErrorKind =");
    text += &joined(ErrorKind::ALL, "", |(kind, meaning)| {
        format!("\n{}  | \"{kind:?}\"", doc(meaning, "  "))
    });
    text += ";\n\n/** How a client is set up. */\nexport interface Options {\n";
    for (index, (option, _)) in Options::FIELDS
        .iter()
        .filter(|it| HERE.contains(&it.1))
        .enumerate()
    {
        let (mark, absent) = if index < 2 {
            ("", "")
        } else {
            ("?", " | undefined")
        };
        text += &format!(
            "{}  {}{mark}: {}{absent};\n",
            doc(option.doc, "  "),
            camel_case(option.name),
            name(option.kind)
        );
    }
    text += "}\n";
    for record in records(HERE) {
        text += &format!(
            "\n{}export interface {} {{\n",
            doc(record.doc, ""),
            record.name
        );
        if record.family == "Event" {
            text += &format!(
                "  readonly type: \"{}\";\n",
                camel_case(&snake_case(record.name))
            );
        }
        text += &joined(record.fields, "", |it| {
            format!(
                "{}  readonly {}: {};\n",
                doc(it.doc, "  "),
                camel_case(it.name),
                name(it.kind)
            )
        });
        text += "}\n";
    }
    let events = joined(records(HERE).filter(|it| it.family == "Event"), "", |it| {
        format!("\n  | {}", it.name)
    });
    text += &format!(
        "\n/** Something that has happened. Later releases add kinds. */\nexport type Event ={events};\n\n\
         /** What a client can be asked to do. */\nexport abstract class Commands {{\n  \
         protected abstract now<T>(name: string, ...values: unknown[]): T;\n  \
         protected abstract later<T>(name: string, ...values: unknown[]): Promise<T>;\n"
    );
    text.extend(commands(HERE).map(method));
    text + "}\n"
}

/// Several optional parameters are one object.
fn method(command: &Command) -> String {
    let (optional, needed): (Vec<&Field>, Vec<_>) =
        command.parameters.iter().partition(|it| is_optional(it));
    let declare = |it: &Field| {
        format!(
            "{}{}: {}",
            camel_case(it.name),
            if is_optional(it) { "?" } else { "" },
            name(it.kind)
        )
    };
    let mut parameters = Vec::from_iter(needed.into_iter().map(declare));
    let is_grouped = optional.len() > 1;
    match is_grouped {
        true => parameters.push(format!(
            "options: {{ {} }} = {{}}",
            joined(optional, "; ", declare)
        )),
        false => parameters.extend(optional.into_iter().map(declare)),
    }
    let arguments = joined(command.parameters, "", |it| {
        let handle = if matches!(required(it.kind), Type::Record(_)) {
            "?.handle"
        } else {
            ""
        };
        format!(
            ", {}{}{handle}",
            if is_grouped && is_optional(it) {
                "options."
            } else {
                ""
            },
            camel_case(it.name)
        )
    });
    let (way, result) = match command.waits() {
        true => ("later", format!("Promise<{}>", name(command.result))),
        false => ("now", name(command.result)),
    };
    format!(
        "\n{}  {}({}): {result} {{\n    return this.{way}(\"{}\"{arguments});\n  }}\n",
        doc(command.doc, "  "),
        camel_case(command.name),
        parameters.join(", "),
        command.name
    )
}

fn name(kind: Type) -> String {
    match kind {
        Type::Nothing => "void".into(),
        Type::Flag => "boolean".into(),
        Type::Number => "number".into(),
        Type::Time => "Date".into(),
        Type::Text | Type::Secret | Type::Path => "string".into(),
        Type::Choice(words) => joined(words, " | ", |it| format!("{it:?}")),
        Type::Bytes => "Uint8Array<ArrayBuffer>".into(),
        Type::Record(record) | Type::Any(record) => record.into(),
        Type::Optional(inner) => name(*inner) + " | undefined",
        Type::List(inner) => format!("readonly {}[]", name(*inner)),
    }
}

/// Names in backticks are spelt as here.
fn doc(text: &str, indent: &str) -> String {
    let text = joined(text.split('`').enumerate(), "`", |(index, it)| {
        if index % 2 == 1 {
            camel_case(it)
        } else {
            it.into()
        }
    });
    format!(
        "{indent}/** {} */\n",
        wrapped(&text, &format!("{indent} * "))
    )
}
