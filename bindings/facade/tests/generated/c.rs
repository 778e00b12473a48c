use super::*;

pub(super) fn header() -> String {
    let statuses = joined(ErrorKind::ALL, ",\n", |(kind, meaning)| {
        let name = snake_case(&format!("{kind:?}")).to_uppercase();
        format!(
            "    /* {} */\n    TERCET_ERROR_{name} = {}",
            wrapped(meaning, "     * "),
            *kind as i32
        )
    });
    let mut text = String::from("/* ---- Options ---- */\n");
    for (option, _) in &Options::FIELDS[2..] {
        text += &format!(
            "{}static inline tercet_status tercet_options_{}(tercet_options *options, {}) {{\n    \
             return tercet_options_set(options, \"{1}\", {});\n}}\n",
            doc(option.doc),
            option.name,
            declare(&Field {
                name: "value",
                ..*option
            }),
            argument(&Field {
                name: "value",
                ..*option
            })
        );
    }
    for topic in TOPICS {
        text += &format!("\n/* ---- {} ---- */\n", topic.title);
        text.extend(topic.records.iter().copied().map(getters));
        text.extend(topic.commands.iter().map(functions));
    }
    include_str!("tercet.h.in")
        .replace("@NOTICE@", NOTICE)
        .replace("@STATUSES@", &statuses)
        .replace("@TYPED@\n", &text)
}

fn getters(record: &Record) -> String {
    let (name, family) = (snake_case(record.name), record.family);
    let mut text = format!(
        "{}static inline bool tercet_is_{name}_{}(const tercet_value *value) {{\n    return tercet_value_is(value, \"{}\");\n}}\n",
        doc(record.doc),
        if family == "Data" {
            "record".into()
        } else {
            family.to_lowercase()
        },
        record.name
    );
    for field in record.fields {
        let value = format!("tercet_value_field({name}, \"{}\")", field.name);
        let (kind, more, body) = match required(field.kind) {
            Type::Flag => ("bool ", "", format!("tercet_value_number({value}) == 1")),
            Type::Number | Type::Time => ("int64_t ", "", format!("tercet_value_number({value})")),
            Type::Bytes => (
                "const uint8_t *",
                ", size_t *size",
                format!("tercet_value_bytes({value}, size)"),
            ),
            Type::Record(_) | Type::List(_) => ("const tercet_value *", "", value),
            _ => ("const char *", "", format!("tercet_value_text({value})")),
        };
        let about = format!(
            "/* {} */\n",
            wrapped(
                &format!("{} ({})", field.doc, manual::name(field.kind)),
                " * "
            )
        );
        text += &format!(
            "{about}static inline {kind}tercet_{name}_get_{}(const tercet_value *{name}{more}) {{\n    return {body};\n}}\n",
            field.name
        );
    }
    text
}

fn functions(command: &Command) -> String {
    let (all, name) = (command.parameters, command.name);
    let needed = &all[..all.iter().position(is_optional).unwrap_or(all.len())];
    let function = |suffix: &str, given: &[Field], entry: &str, (output, passed): (&str, &str)| {
        let (array, arguments) = match given {
            [] => (String::new(), "NULL"),
            _ => (
                format!(
                    "    const tercet_argument arguments[] = {{{}}};\n",
                    joined(given, ", ", argument)
                ),
                "arguments",
            ),
        };
        format!(
            "static inline tercet_status tercet_{name}{suffix}(tercet_client *client{}{output}) {{\n{array}    \
             return {entry}(client, \"{name}\", {arguments}, {}, {passed});\n}}\n",
            joined(given, "", |it| format!(", {}", declare(it))),
            given.len()
        )
    };
    let about = match command.result {
        Type::Nothing => command.doc.into(),
        kind => format!("{} Gives: {}.", command.doc, manual::name(kind)),
    };
    let (entry, result) = match required(command.result) {
        Type::Nothing => ("tercet_run", ("", "NULL")),
        Type::Flag => ("tercet_run_for_flag_", (", bool *result", "result")),
        Type::Number => ("tercet_run_for_number_", (", int64_t *result", "result")),
        _ => ("tercet_run", (", tercet_value **result", "result")),
    };
    let mut text = doc(&about) + &function("", needed, entry, result);
    if needed.len() < all.len() {
        text += &function("_with", all, entry, result);
    }
    if command.waits() {
        text += &function(
            "_async",
            all,
            "tercet_start",
            (", tercet_ticket *started", "started"),
        );
    }
    text
}

/// C++ has taken one of the names.
fn parameter(field: &Field) -> &str {
    match field.name {
        "namespace" => "xmlns",
        name => name,
    }
}

fn declare(field: &Field) -> String {
    let name = parameter(field);
    match required(field.kind) {
        Type::Flag if is_optional(field) => format!("int {name}"),
        Type::Flag => format!("bool {name}"),
        Type::Number => format!("int64_t {name}"),
        Type::Bytes => format!("const void *{name}, size_t size"),
        Type::Record(_) => format!("const tercet_value *{name}"),
        Type::List(_) => format!("const char *const *{name}"),
        _ => format!("const char *{name}"),
    }
}

fn argument(field: &Field) -> String {
    let name = parameter(field);
    match required(field.kind) {
        Type::Flag => format!("tercet_pass_(TERCET_ARGUMENT_FLAG, {name}, NULL)"),
        Type::Number => format!("tercet_pass_(TERCET_ARGUMENT_NUMBER, {name}, NULL)"),
        Type::Bytes => format!("tercet_pass_(TERCET_ARGUMENT_BYTES, (int64_t)size, {name})"),
        Type::Record(_) => format!(
            "tercet_pass_(TERCET_ARGUMENT_TEXT, 0, tercet_value_text(tercet_value_field({name}, \"handle\")))"
        ),
        Type::List(_) => format!("tercet_pass_(TERCET_ARGUMENT_TEXTS, 0, {name})"),
        _ => format!("tercet_pass_(TERCET_ARGUMENT_TEXT, 0, {name})"),
    }
}

fn doc(text: &str) -> String {
    format!("\n/* {} */\n", wrapped(text, " * "))
}
