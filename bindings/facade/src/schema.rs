//! The declarations, from which the bindings' typed code is made.

use std::pin::Pin;

use tercet::Event;
use tercet::Instant;
use tercet::dispatch::Session;

use crate::{Error, Facade, Value};

/// The type of a parameter, a result or a field.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Type {
    /// No result.
    Nothing,
    /// True or false.
    Flag,
    /// A whole number.
    Number,
    /// A date with its time.
    Time,
    /// Text.
    Text,
    /// Text that is not shown when its record is printed.
    Secret,
    /// One of these words.
    Choice(&'static [&'static str]),
    /// Any bytes.
    Bytes,
    /// A path on the disk.
    Path,
    /// The record of this name. As a parameter it is passed as its field `handle`.
    Record(&'static str),
    /// Any record of this family, such as `Event`.
    Any(&'static str),
    /// That, or nothing.
    Optional(&'static Type),
    /// Any number of those.
    List(&'static Type),
}

/// A field, a parameter or an option.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    /// In snake case.
    pub name: &'static str,
    /// Empty for a parameter.
    pub doc: &'static str,
    /// Its type.
    pub kind: Type,
}

/// A kind of record.
#[derive(Debug)]
pub struct Record {
    /// In camel case.
    pub name: &'static str,
    /// `Event`, `Output` or `Data`.
    pub family: &'static str,
    /// What it is.
    pub doc: &'static str,
    /// In the order of a value's fields.
    pub fields: &'static [Field],
}

/// Something that a client can be asked to do.
#[derive(Debug)]
pub struct Command {
    /// In snake case.
    pub name: &'static str,
    /// What it does.
    pub doc: &'static str,
    /// The optional ones are last.
    pub parameters: &'static [Field],
    /// What it gives.
    pub result: Type,
    pub(crate) action: Action,
}

impl Command {
    /// Whether its result comes later.
    pub fn waits(&self) -> bool {
        matches!(self.action, Action::Online(_) | Action::Offline(_))
    }
}

#[derive(Debug)]
pub(crate) enum Action {
    Now(fn(&mut Facade, Instant, Vec<Value>) -> Result<Value, Error>),
    /// It begins once there is a session.
    Online(fn(Vec<Value>) -> Result<Work, Error>),
    #[cfg_attr(not(feature = "full"), expect(dead_code))]
    Offline(fn(Vec<Value>) -> Result<Work, Error>),
    #[cfg(feature = "native")]
    Engine(fn(&mut crate::engine::Bare, Instant, Vec<Value>) -> Result<Value, Error>),
}

pub(crate) type Work = Box<dyn for<'a> FnOnce(&'a mut Session) -> Working<'a> + Send>;
pub(crate) type Working<'a> = Pin<Box<dyn Future<Output = Result<Value, Error>> + Send + 'a>>;

/// Gives a closure the signature that it cannot infer.
pub(crate) fn work(
    run: impl for<'a> FnOnce(&'a mut Session) -> Working<'a> + Send + 'static,
) -> Work {
    Box::new(run)
}

/// The commands and records of one subject.
#[derive(Debug)]
pub struct Topic {
    /// Its heading in the manual.
    pub title: &'static str,
    /// Where it exists.
    pub reach: Reach,
    /// Its records.
    pub records: &'static [&'static Record],
    /// Its commands.
    pub commands: &'static [Command],
    /// Makes a record of an engine's event, if that is this topic's.
    pub(crate) translate: fn(&mut Facade, &Event) -> Option<Value>,
}

/// Where a topic exists.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Reach {
    /// In every binding.
    Everywhere,
    /// In Python and C.
    Native,
    /// On the bare engine of those two.
    Engine,
}

/// JavaScript's spelling of a name in snake case.
pub fn camel_case(name: &str) -> String {
    let mut words = name.split('_');
    let first = words.next().unwrap_or_default().to_owned();
    words.fold(first, |all, word| {
        let (initial, rest) = word.split_at(word.ceil_char_boundary(1));
        all + &initial.to_ascii_uppercase() + rest
    })
}

/// Declares records as private structs, and `RECORDS`.
macro_rules! records {
    ($(
        $(#[doc = $doc:literal])+
        $family:ident $name:ident { $($(#[doc = $field_doc:literal])+ $field:ident: $kind:ty,)* }
    )+) => {
        $(
            pub(crate) struct $name { $(pub(crate) $field: $kind,)* }

            impl $name {
                const RECORD: &'static $crate::schema::Record = &$crate::schema::Record {
                    name: stringify!($name),
                    family: stringify!($family),
                    doc: concat!($($doc),+),
                    fields: &[$($crate::schema::Field {
                        name: stringify!($field),
                        doc: concat!($($field_doc),+),
                        kind: <$kind as $crate::value::Typed>::TYPE,
                    }),*],
                };
            }

            impl $crate::value::Typed for $name {
                const TYPE: $crate::schema::Type = $crate::schema::Type::Record(stringify!($name));
            }

            impl From<$name> for $crate::Value {
                fn from(_record: $name) -> Self {
                    Self::Record($name::RECORD, vec![$(_record.$field.into()),*])
                }
            }
        )+

        const RECORDS: &[&$crate::schema::Record] = &[$($name::RECORD),+];
    };
}

/// Declares `COMMANDS`. `Now` and `Engine` get their target and the time, and end at once. `Online` and
/// `Offline` get a session, and may await. Each body may use `?`.
macro_rules! commands {
    ($(
        $(#[doc = $doc:literal])+
        $way:ident $name:ident[$($given:tt),+]($($parameter:ident: $kind:ty),*) -> $result:ty $body:block
    )+) => {
        const COMMANDS: &[$crate::schema::Command] = &[$($crate::schema::Command {
            name: stringify!($name),
            doc: concat!($($doc),+),
            parameters: &[$($crate::schema::Field {
                name: stringify!($parameter),
                doc: "",
                kind: <$kind as $crate::value::Typed>::TYPE,
            }),*],
            result: <$result as $crate::value::Typed>::TYPE,
            action: $crate::schema::Action::$way(commands!([$($given),+] ($($parameter: $kind),*) -> $result, $body)),
        }),+];
    };
    ([$target:tt, $now:tt] ($($parameter:ident: $kind:ty),*) -> $result:ty, $body:block) => {
        |$target, $now, arguments| {
            let mut _arguments = arguments.into_iter();
            $(let $parameter: $kind = $crate::value::read(stringify!($parameter), _arguments.next())?;)*
            let result: $result = $body;
            Ok(result.into())
        }
    };
    ([$session:tt] ($($parameter:ident: $kind:ty),*) -> $result:ty, $body:block) => {
        |arguments| {
            let mut _arguments = arguments.into_iter();
            $(let $parameter: $kind = $crate::value::read(stringify!($parameter), _arguments.next())?;)*
            Ok($crate::schema::work(move |$session| {
                Box::pin(async move {
                    let result: $result = $body;
                    Ok(result.into())
                })
            }))
        }
    };
}

/// Declares a type for one of some words.
macro_rules! choice {
    ($name:ident: $($word:literal),+) => {
        pub(crate) struct $name(&'static str);

        impl $crate::value::Typed for $name {
            const TYPE: $crate::schema::Type = $crate::schema::Type::Choice(&[$($word),+]);
        }

        impl From<$name> for $crate::Value {
            fn from(word: $name) -> Self {
                word.0.into()
            }
        }

        impl $crate::value::Argument for $name {
            fn read(value: $crate::Value) -> Result<Self, String> {
                let (given, words) = (String::read(value)?, [$($word),+]);
                let word = words.into_iter().find(|it| *it == given);
                word.map(Self).ok_or_else(|| format!("expected one of: {}", words.join(", ")))
            }
        }
    };
}

/// Declares `TOPIC`.
macro_rules! topic {
    ($title:literal, $reach:ident, $translate:expr) => {
        pub(crate) const TOPIC: $crate::schema::Topic = $crate::schema::Topic {
            title: $title,
            reach: $crate::schema::Reach::$reach,
            records: RECORDS,
            commands: COMMANDS,
            translate: $translate,
        };
    };
}
