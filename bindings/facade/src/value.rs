use std::fmt;
use std::path::PathBuf;
use std::time::SystemTime;

use tercet::xml::Element;
use tercet::{Address, BareAddress, Secret};

use crate::Error;
use crate::schema::{Record, Type};

/// An argument, a result or an event. `Debug` leaves out what is in it.
#[derive(Default)]
pub enum Value {
    /// What is absent.
    #[default]
    Nothing,
    /// True or false.
    Flag(bool),
    /// A whole number.
    Number(i64),
    /// Milliseconds since 1970.
    Time(i64),
    /// Text.
    Text(String),
    /// Any bytes.
    Bytes(Vec<u8>),
    /// Values of one type.
    List(Vec<Value>),
    /// A value for each field of the record.
    Record(&'static Record, Vec<Value>),
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Record(record, _) => write!(f, "{}(..)", record.name),
            _ => f.write_str("Value(..)"),
        }
    }
}

pub(crate) trait Typed {
    const TYPE: Type;
}

pub(crate) trait Argument: Sized {
    fn read(value: Value) -> Result<Self, String>;
}

pub(crate) fn read<T: Argument>(name: &str, value: Option<Value>) -> Result<T, Error> {
    T::read(value.unwrap_or_default())
        .map_err(|problem| Error::invalid(format_args!("{name}: {problem}")))
}

pub(crate) struct Bytes(pub(crate) Vec<u8>);

/// Each line has a Rust type, what it is called outside, and how it becomes a value.
macro_rules! results {
    ($($rust:ty: $kind:ident = $convert:expr;)+) => {$(
        impl Typed for $rust {
            const TYPE: Type = Type::$kind;
        }

        impl From<$rust> for Value {
            fn from(value: $rust) -> Self {
                let convert: fn($rust) -> Self = $convert;
                convert(value)
            }
        }
    )+};
}

results! {
    (): Nothing = |()| Self::Nothing;
    bool: Flag = Self::Flag;
    i64: Number = Self::Number;
    u64: Number = |it| Self::Number(it.try_into().unwrap_or(i64::MAX));
    SystemTime: Time = |it| Self::Time(it.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as i64);
    String: Text = Self::Text;
    &'static str: Text = |it| Self::Text(it.into());
    Address: Text = |it| Self::Text(owned(it.as_str()));
    BareAddress: Text = |it| Self::Text(owned(it.as_str()));
    Element: Text = |it| Self::Text(it.to_string());
    Secret: Secret = |it| Self::Text(it.expose().into());
    PathBuf: Path = |it| Self::Text(it.to_string_lossy().into());
    Bytes: Bytes = |it| Self::Bytes(it.0);
}

/// A copy with room for the zero that C needs behind it.
pub(crate) fn owned(text: &str) -> String {
    String::with_capacity(text.len() + 1) + text
}

macro_rules! arguments {
    ($($rust:ty: $variant:ident, $expected:literal = $convert:expr;)+) => {$(
        impl Argument for $rust {
            fn read(value: Value) -> Result<Self, String> {
                match value {
                    Value::$variant(it) => $convert(it),
                    _ => Err(concat!("expected ", $expected).into()),
                }
            }
        }
    )+};
}

arguments! {
    bool: Flag, "true or false" = Ok;
    u64: Number, "a number" = |it| u64::try_from(it).or(Err("expected no negative number".into()));
    String: Text, "text" = Ok;
    Secret: Text, "text" = |it: String| Ok(it.into());
    PathBuf: Text, "a path" = |it: String| Ok(it.into());
    Address: Text, "an address" = |it: String| Address::new(&it).map_err(|error| error.to_string());
    BareAddress: Text, "an address" = |it| Address::read(Value::Text(it)).map(|it| it.to_bare());
    Element: Text, "XML" = |it: String| Element::parse_in(&it, tercet::stanza::NS).map_err(|error| error.to_string());
    Bytes: Bytes, "bytes" = |it| Ok(Bytes(it));
}

impl<T: Typed> Typed for Option<T> {
    const TYPE: Type = Type::Optional(&T::TYPE);
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Nothing, Into::into)
    }
}

impl<T: Argument> Argument for Option<T> {
    fn read(value: Value) -> Result<Self, String> {
        match value {
            Value::Nothing => Ok(None),
            value => T::read(value).map(Some),
        }
    }
}

impl<T: Typed> Typed for Vec<T> {
    const TYPE: Type = Type::List(&T::TYPE);
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

impl<T: Argument> Argument for Vec<T> {
    fn read(value: Value) -> Result<Self, String> {
        match value {
            Value::List(items) => items.into_iter().map(T::read).collect(),
            _ => Err("expected a list".into()),
        }
    }
}
