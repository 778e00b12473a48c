use super::*;

pub(super) fn data() -> String {
    let names = records(ALL).map(|it| it.name);
    let mut text = format!(
        "\"\"\"Events, and the records in them. {NOTICE}\"\"\"\n\n\
         from __future__ import annotations\n\n\
         from dataclasses import dataclass, field\nfrom datetime import datetime\nfrom typing import Literal\n\n\
         __all__ = [\n{}]\n",
        joined(
            ["Event", "Output"].into_iter().chain(names),
            "",
            |it| format!("    \"{it}\",\n")
        )
    );
    for (name, doc) in [
        (
            "Event",
            "Something that has happened. Later releases add kinds.",
        ),
        ("Output", "Something for an engine's loop to do."),
    ] {
        text += &format!("\n\nclass {name}:\n    \"\"\"{doc}\"\"\"\n\n    __slots__ = ()\n");
    }
    for record in records(ALL) {
        let base = if record.family == "Data" {
            String::new()
        } else {
            format!("({})", record.family)
        };
        text += &format!(
            "\n\n@dataclass(slots=True)\nclass {}{base}:\n{}",
            record.name,
            doc(record.doc, 1)
        );
        for field in record.fields {
            let hidden = if required(field.kind) == Type::Secret {
                " = field(repr=False)"
            } else {
                ""
            };
            text += &format!(
                "\n    {}: {}{hidden}\n{}",
                field.name,
                name(field.kind, false, ""),
                doc(field.doc, 1)
            );
        }
    }
    text
}

pub(super) fn errors() -> String {
    let mut text = format!(
        "\"\"\"The exceptions. {NOTICE}\"\"\"\n\n__all__ = [\n    \"Error\",\n{}]\n\n\n{}",
        joined(ErrorKind::ALL, "", |it| format!(
            "    \"{:?}Error\",\n",
            it.0
        )),
        include_str!("error.py.in")
    );
    for (kind, meaning) in ErrorKind::ALL {
        let also = match kind {
            ErrorKind::InvalidArgument => ", ValueError",
            ErrorKind::Connection => ", builtins.ConnectionError",
            ErrorKind::Timeout => ", builtins.TimeoutError",
            _ => "",
        };
        text += &format!("\n\nclass {kind:?}Error(Error{also}):\n{}", doc(meaning, 1));
    }
    text.replacen("__all__", "import builtins\n\n__all__", 1)
}

pub(super) fn commands() -> String {
    let options = Options::FIELDS
        .iter()
        .map(|it| it.0)
        .filter(|it| it.name != "component");
    let parameter = |(index, it): (usize, Field)| {
        let (kind, star) = (
            name(it.kind, true, "data."),
            if index == POSITIONAL {
                "*,\n        "
            } else {
                ""
            },
        );
        match it.kind {
            _ if index < 2 => format!("        {}: {kind},\n", it.name),
            Type::Flag => format!("        {star}{}: bool = False,\n", it.name),
            _ => format!("        {star}{}: {kind} | None = None,\n", it.name),
        }
    };
    let mut text = format!(
        "\"\"\"The methods of clients and engines. {NOTICE}\"\"\"\n\n\
         from __future__ import annotations\n\n\
         from collections.abc import Sequence\nfrom os import PathLike\nfrom pathlib import Path\nfrom typing import Any, Literal\n\n\
         from . import data\nfrom ._base import Base, Ticket\n\n\n\
         class Common(Base):\n    def __init__(\n        self,\n{}    ) -> None:\n        \"\"\"Sets a client up.\n\n{}        \"\"\"\n        self._configure(\n{}        )\n",
        joined(options.clone().enumerate(), "", parameter),
        joined(options.clone(), "", |it| format!(
            "        :param {}: {}\n",
            it.name,
            wrapped(it.doc, "            ")
        )),
        joined(options, "", |it| format!("            {0}={0},\n", it.name)),
    );
    let ours = || super::commands(&[Reach::Everywhere, Reach::Native]);
    text.extend(
        ours()
            .filter(|it| !it.waits())
            .map(|it| method(it, "def", "self._now", "{}")),
    );
    let ways = [
        (
            "Awaiting",
            "async def _later",
            "async def",
            "await self._later",
            "{}",
        ),
        ("Blocking", "def _later", "def", "self._later", "{}"),
        ("Starting", "def _later", "def", "self._later", "Ticket[{}]"),
    ];
    for (class, hook, keyword, call, result) in ways {
        text += &format!(
            "\n\nclass {class}(Common):\n    {hook}(self, name: str, *arguments: object) -> Any:\n        raise NotImplementedError\n"
        );
        text.extend(
            ours()
                .filter(|it| it.waits())
                .map(|it| method(it, keyword, call, result)),
        );
    }
    text.extend(super::commands(&[Reach::Engine]).map(|it| method(it, "def", "self._now", "{}")));
    text
}

fn method(command: &Command, keyword: &str, call: &str, wrapper: &str) -> String {
    let first_optional = command.parameters.iter().position(is_optional);
    let parameters = joined(command.parameters.iter().enumerate(), "", |(index, it)| {
        // One optional parameter is clear by its place.
        let star = if Some(index) == first_optional && command.parameters.len() > index + 1 {
            "*, "
        } else {
            ""
        };
        format!(
            ", {star}{}: {}{}",
            it.name,
            name(it.kind, true, "data."),
            if is_optional(it) { " = None" } else { "" }
        )
    });
    let arguments = joined(command.parameters, "", |it| match required(it.kind) {
        Type::Record(_) => format!(", {0} and {0}.handle", it.name),
        _ => format!(", {}", it.name),
    });
    let result = wrapper.replace("{}", &name(command.result, false, "data."));
    let call = format!("{call}(\"{}\"{arguments})", command.name);
    let body = match &*result {
        "None" => call,
        "Path" => format!("return Path({call})"),
        "Ticket[Path]" => {
            format!("result: {result} = {call}\n        return result._converted(Path)")
        }
        _ => format!("result: {result} = {call}\n        return result"),
    };
    format!(
        "\n    {keyword} {}(self{parameters}) -> {result}:\n{}        {body}\n",
        command.name,
        doc(command.doc, 2)
    )
}

fn name(kind: Type, is_parameter: bool, module: &str) -> String {
    match kind {
        Type::Nothing => "None".into(),
        Type::Flag => "bool".into(),
        Type::Number => "int".into(),
        Type::Time => "datetime".into(),
        Type::Text | Type::Secret => "str".into(),
        Type::Choice(words) => format!("Literal{words:?}"),
        Type::Bytes => "bytes".into(),
        Type::Path if is_parameter => "str | PathLike[str]".into(),
        Type::Path => "Path".into(),
        Type::Record(record) | Type::Any(record) => format!("{module}{record}"),
        Type::Optional(inner) => name(*inner, is_parameter, module) + " | None",
        Type::List(inner) => format!(
            "{}[{}]",
            if is_parameter { "Sequence" } else { "list" },
            name(*inner, is_parameter, module)
        ),
    }
}

fn doc(text: &str, depth: usize) -> String {
    let indent = "    ".repeat(depth);
    format!("{indent}\"\"\"{}\"\"\"\n", wrapped(text, &indent))
}

/// How many options may be given by their place.
const POSITIONAL: usize = 6;
