//! Input that never ends, which every role has to refuse.

/// A beginning, and what then repeats for ever.
#[derive(Clone, Copy, Debug)]
pub struct Endless {
    /// What tests and benchmarks call it.
    pub name: &'static str,
    opening: &'static str,
    /// `{n}` counts up.
    unit: &'static str,
}

/// One for each limit on either path of the parser, and entities.
pub const ALL: [Endless; 11] = [
    Endless::new("text", "<message><body>", "text "),
    Endless::new("CDATA", "<message><![CDATA[", "text "),
    Endless::new("references", "<message><body>", "&lt;"),
    Endless::new("attribute value", "<message a='", "value "),
    Endless::new("nesting", "<message>", "<a>"),
    Endless::new("siblings", "<message>", "<a/>"),
    Endless::new("attributes", "<message ", "a{n}='' "),
    Endless::new("declarations", "<message ", "xmlns:p{n}='n' "),
    Endless::new("prefixed nesting", "<message xmlns:p='n'>", "<p:a>"),
    Endless::new("prefixed siblings", "<message xmlns:p='n'>", "<p:a/>"),
    Endless::new(
        "entities",
        "<!DOCTYPE a [<!ENTITY a 'aa'>",
        "<!ENTITY b{n} '&a;&a;&a;&a;'>",
    ),
];

impl Endless {
    const fn new(name: &'static str, opening: &'static str, unit: &'static str) -> Self {
        Self {
            name,
            opening,
            unit,
        }
    }

    /// The beginning, and then reads of a thousand repeats.
    pub fn reads(self) -> impl Iterator<Item = String> {
        let read = move |first: usize| match self.unit.split_once("{n}") {
            Some((a, b)) => String::from_iter((first..first + 1000).map(|n| format!("{a}{n}{b}"))),
            None => self.unit.repeat(1000),
        };
        std::iter::once(self.opening.to_owned()).chain((0..).step_by(1000).map(read))
    }
}

/// A stream header.
pub fn header(ns: &str, attributes: &str) -> String {
    format!(
        "<stream:stream xmlns='{ns}' xmlns:stream='http://etherx.jabber.org/streams' version='1.0' {attributes}>"
    )
}
