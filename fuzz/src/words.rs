//! Reads a fuzzer's input as lines of words, so that seeds can be written and read by hand.
//!
//! A line is words, options such as `name=value,value`, and from the first `<` on any elements.
//! In a word `+` is a space, `|` a line break, and `*500` that many letters.

use std::collections::VecDeque;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use tercet::xml::Element;
use tercet::{Address, BareAddress};

use super::steps::xml;

/// What is left of a line. Each reader takes the next word, and gives `None` if that is no such thing.
#[derive(Clone, Default)]
pub(super) struct Words {
    words: VecDeque<String>,
    options: Vec<(String, String)>,
    elements: VecDeque<Element>,
}

pub(super) fn lines(data: &[u8]) -> impl Iterator<Item = &str> {
    let lines = data.split(|byte| *byte == b'\n');
    lines.filter_map(|it| str::from_utf8(it).ok()).take(120)
}

impl Words {
    pub(super) fn new(line: &str) -> Self {
        let (words, elements) = line.split_at(line.find('<').unwrap_or(line.len()));
        let mut read = Self::default();
        for word in words.split_whitespace() {
            match word.split_once('=') {
                Some((name, value)) => read.options.push((name.into(), value.into())),
                None => read.words.push_back(word.into()),
            }
        }
        if !elements.is_empty()
            && let Some(all) = xml(format!("<all>{elements}</all>").as_bytes())
        {
            read.elements = all.children().map(Element::from).collect();
        }
        read
    }

    pub(super) fn option(&self, name: &str) -> Option<Self> {
        let (_, values) = self.options.iter().find(|it| it.0 == name)?;
        Some(Self {
            words: values.split(',').map(Into::into).collect(),
            ..Self::default()
        })
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.options.iter().any(|it| it.0 == name)
    }

    pub(super) fn text(&mut self) -> Option<String> {
        let word = self.words.pop_front()?;
        Some(match word.strip_prefix('*').map(str::parse::<u16>) {
            Some(Ok(length)) => "x".repeat(length.into()),
            _ => word.replace('+', " ").replace('|', "\n"),
        })
    }

    pub(super) fn parse<T: FromStr>(&mut self) -> Option<T> {
        self.text()?.parse().ok()
    }

    /// Each word that is left, if it is a `T`.
    pub(super) fn all<T: FromStr>(&mut self) -> Option<Vec<T>> {
        let words = std::iter::from_fn(|| self.text());
        Some(words.filter_map(|it| it.parse().ok()).collect())
    }

    pub(super) fn texts(&mut self) -> Option<Vec<String>> {
        self.all()
    }

    pub(super) fn address(&mut self) -> Option<Address> {
        self.parse()
    }

    pub(super) fn bare(&mut self) -> Option<BareAddress> {
        Some(self.address()?.to_bare())
    }

    pub(super) fn flag(&mut self) -> Option<bool> {
        Some(self.text()? != "0")
    }

    pub(super) fn size(&mut self) -> Option<usize> {
        self.parse()
    }

    /// Zero if there is none.
    pub(super) fn count(&mut self) -> usize {
        self.parse::<u16>().map_or(0, usize::from)
    }

    pub(super) fn seconds(&mut self) -> Option<Duration> {
        Some(Duration::from_secs(self.parse::<u32>()?.into()))
    }

    /// In seconds from when the virtual clock started.
    pub(super) fn date(&mut self) -> Option<SystemTime> {
        let seconds = i64::from(self.parse::<i32>()?) + START.cast_signed();
        Some(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.try_into().ok()?))
    }

    pub(super) fn element(&mut self) -> Option<Element> {
        self.elements.pop_front()
    }

    pub(super) fn elements(&mut self) -> Vec<Element> {
        self.elements.drain(..).collect()
    }
}

/// When the test kit's clock starts, in seconds since 1970.
pub(super) const START: u64 = 1_893_456_000;

/// Calls each `with_NAME` of a builder for which the line has an option `NAME`, with what the
/// named readers make of its values.
macro_rules! build {
    ($words:expr, $builder:expr $(, $method:ident($($reader:ident),*))* $(,)?) => {{
        let mut builder = $builder;
        $(if let Some(mut _values) = $words.option(&stringify!($method)["with_".len()..])
            && let ($(Some($reader),)*) = ($(_values.$reader(),)*)
        {
            builder = builder.$method($($reader),*);
        })*
        builder
    }};
}
pub(super) use build;
