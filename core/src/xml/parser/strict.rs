//! Reads one item through rxml, which judges the syntax.
//!
//! rxml's raw parser reports attributes one at a time, so limits hold inside a tag. It leaves
//! namespaces and repeated attributes to its caller, and they are checked here.

use rxml::error::EndOrError;
use rxml::{Options, Parse, RawEvent, RawParser, RawQName, WithOptions};

use super::names::restore;
use super::repair::Pieces;
use super::scope::{Context, Scopes};
use super::{Header, Item};
use crate::xml::chars::is_forbidden;
use crate::xml::tree::{Builder, Span};
use crate::xml::{Error, ErrorKind, Limit, Limits, NS_STREAMS, NS_XML, NS_XMLNS};

/// What the item is expected to be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Header,
    Element,
    ElementOrHeader,
    End,
}

pub(super) struct Strict {
    role: Role,
    rxml: RawParser,
    longest_token: usize,
    pieces: Pieces,
    builder: Builder,
    scopes: Scopes,
    tag: Option<StartTag>,
    /// Bytes of namespaces that writing the element would add to what was on the wire.
    expansion: usize,
}

struct StartTag {
    name: RawQName,
    attributes: Vec<(RawQName, String)>,
    declarations: usize,
}

impl Strict {
    pub(super) fn new(role: Role, context: &Context) -> Self {
        Self::with_longest_token(role, context, FIRST_LONGEST_TOKEN + context.root().len())
    }

    /// Goes on with the item that `raw` begins with, and returns it with its length once it is whole.
    pub(super) fn read(
        &mut self,
        raw: &[u8],
        context: &mut Context,
        limits: &Limits,
    ) -> Result<Option<(usize, Item)>, Error> {
        while let Some(mut piece) = self.pieces.next(raw) {
            loop {
                let event = self.rxml.parse(&mut piece, false);
                let read = self.pieces.position().saturating_sub(piece.len());
                match event {
                    Ok(Some(event)) => match self.handle(event, context, limits) {
                        Ok(None) => {}
                        Ok(Some(item)) => return Ok(Some((read, item))),
                        Err(error) => return Err(error.after(read.saturating_sub(1) as u64)),
                    },
                    Ok(None) | Err(EndOrError::NeedMoreData) => break,
                    // rxml allocates the longest token up front, and again for every reference.
                    // So that starts small, and the rare item that needs more is read again.
                    Err(EndOrError::Error(rxml::Error::RestrictedXml(TOKEN_TOO_LONG))) => {
                        let longer = self.longest_token.saturating_mul(8);
                        // A respelled name is at most twice as long as it was.
                        let longest = limits.bytes().max(raw.len()).saturating_mul(2);
                        let longer = longer.min(longest.saturating_add(1));
                        *self = Self::with_longest_token(self.role, context, longer);
                        break;
                    }
                    Err(EndOrError::Error(error)) => return Err(translate(error, &raw[..read])),
                }
            }
        }
        Ok(None)
    }

    fn with_longest_token(role: Role, context: &Context, longest_token: usize) -> Self {
        let mut rxml = <RawParser as WithOptions>::with_options(Options {
            max_token_length: longest_token,
            ..Options::default()
        });
        if role == Role::End {
            // Remind rxml of the tag that this one has to match.
            let start = format!("<{}>", context.root());
            let mut start = start.as_bytes();
            while let Ok(Some(_)) = rxml.parse(&mut start, false) {}
        }
        Self {
            role,
            rxml,
            longest_token,
            pieces: Pieces::default(),
            builder: Builder::default(),
            scopes: Scopes::default(),
            tag: None,
            expansion: 0,
        }
    }

    fn handle(
        &mut self,
        event: RawEvent,
        context: &mut Context,
        limits: &Limits,
    ) -> Result<Option<Item>, Error> {
        match event {
            RawEvent::XmlDeclaration(..) => {
                return Err(super::declaration::processing_instruction());
            }
            RawEvent::ElementHeadOpen(_, name) => {
                if self.builder.depth() >= limits.depth() {
                    return Err(Error::limit(Limit::Depth, limits));
                }
                self.tag = Some(StartTag {
                    name,
                    attributes: Vec::new(),
                    declarations: 0,
                });
            }
            RawEvent::Attribute(_, name, value) => self.attribute(name, value, limits)?,
            RawEvent::ElementHeadClose(_) => {
                if let Some(tag) = self.tag.take() {
                    self.open(&tag, context, limits)?;
                    if self.is_header() {
                        return self.header(&tag.name, context).map(Some);
                    }
                }
            }
            RawEvent::Text(_, text) => self.builder.text(&text),
            RawEvent::ElementFoot(_) if self.role == Role::End => return Ok(Some(Item::End)),
            RawEvent::ElementFoot(_) => {
                self.scopes.leave(self.builder.depth());
                self.builder.close();
                if self.builder.depth() == 0 {
                    let element = std::mem::take(&mut self.builder).finish();
                    return Ok(Some(Item::Element(element)));
                }
            }
        }
        let in_tag = self.tag.as_ref().map_or(0, |tag| 1 + tag.attributes.len());
        if self.builder.slots.len() + in_tag > limits.nodes() {
            return Err(Error::limit(Limit::Nodes, limits));
        }
        Ok(None)
    }

    fn attribute(&mut self, name: RawQName, value: String, limits: &Limits) -> Result<(), Error> {
        let Some(tag) = &mut self.tag else {
            return Ok(());
        };
        if tag.attributes.len() + tag.declarations >= limits.attributes() {
            return Err(Error::limit(Limit::Attributes, limits));
        }
        let declared = match (prefix(&name), name.1.as_str()) {
            ("", "xmlns") => "",
            ("xmlns", declared) => declared,
            _ => {
                tag.attributes.push((name, value));
                return Ok(());
            }
        };
        if value == NS_XMLNS {
            return Err(Error::malformed("reserved namespace URI"));
        }
        tag.declarations += 1;
        let ns = self.builder.store(&value);
        self.scopes.declare(self.builder.depth() + 1, declared, ns)
    }

    fn open(&mut self, tag: &StartTag, context: &Context, limits: &Limits) -> Result<(), Error> {
        let depth = self.builder.depth() + 1;
        let ns = self.resolve(&tag.name, context)?;
        if self.builder.parent_ns().is_some_and(|parent| parent != ns)
            && !self.scopes.is_declared_at(depth, prefix(&tag.name))
        {
            self.expand(ns, limits)?;
        }
        self.builder.open(&restore(&tag.name.1), ns);

        let mut names = Vec::with_capacity(tag.attributes.len());
        for (name, value) in &tag.attributes {
            let ns = match name.0 {
                Some(_) => self.resolve(name, context)?,
                None => Span::EMPTY,
            };
            self.expand(ns, limits)?;
            self.builder.attribute(&restore(&name.1), ns, value);
            names.push((name.1.as_str(), ns));
        }
        let key = |&(name, ns): &(_, Span)| (name, ns.of(&self.builder.text));
        names.sort_unstable_by_key(key);
        if names.windows(2).any(|pair| key(&pair[0]) == key(&pair[1])) {
            return Err(Error::malformed("a tag repeats an attribute"));
        }
        Ok(())
    }

    fn resolve(&mut self, name: &RawQName, context: &Context) -> Result<Span, Error> {
        self.scopes
            .resolve(prefix(name), context, &mut self.builder)
    }

    /// One long namespace behind a short prefix, used many times, would be gigabytes when written.
    fn expand(&mut self, ns: Span, limits: &Limits) -> Result<(), Error> {
        if !ns.is(&self.builder.text, NS_XML) {
            self.expansion += ns.len as usize;
        }
        if self.expansion > limits.bytes() {
            let most = limits.bytes();
            let cause = format!("an element's prefixes stand for more than {most} bytes");
            return Err(Error::new(ErrorKind::Limit(Limit::Bytes), cause));
        }
        Ok(())
    }

    fn is_header(&self) -> bool {
        let Builder { text, slots, .. } = &self.builder;
        let root = slots[0].tag();
        self.role == Role::Header
            || (self.role == Role::ElementOrHeader
                && root.name.is(text, "stream")
                && root.ns.is(text, NS_STREAMS))
    }

    fn header(&mut self, name: &RawQName, context: &mut Context) -> Result<Item, Error> {
        let root = match name {
            (Some(prefix), name) => format!("{prefix}:{name}"),
            (None, name) => name.to_string(),
        };
        *context = self.scopes.to_context(&root, &self.builder.text)?;
        self.builder.close();
        let element = std::mem::take(&mut self.builder).finish();
        let content_ns = context.default_ns().to_owned();
        Ok(Item::Header(Header(Box::new((element, content_ns)))))
    }
}

fn prefix(name: &RawQName) -> &str {
    name.0.as_ref().map_or("", |prefix| prefix.as_str())
}

/// Turns rxml's verdict on the bytes it has `read` into ours.
#[cold]
fn translate(error: rxml::Error, read: &[u8]) -> Error {
    // rxml checks characters only at the end of a token. Name the first bad one, where it stands.
    if let Some(chunk) = read.utf8_chunks().next() {
        let valid = chunk.valid();
        if let Some((at, c)) = valid.char_indices().find(|&(_, c)| is_forbidden(c)) {
            let cause = format!("XML does not allow the character U+{:04X}", u32::from(c));
            return Error::new(ErrorKind::NotWellFormed, cause).after(at as u64);
        }
        if matches!(error, rxml::Error::InvalidUtf8Byte(_)) {
            let error = Error::new(ErrorKind::UnsupportedEncoding, "the input is not UTF-8");
            return error.after(valid.len() as u64);
        }
    }
    let restricted = |cause| Error::new(ErrorKind::Restricted, cause);
    let error = match error {
        rxml::Error::RestrictedXml("comments") => restricted("a comment"),
        rxml::Error::RestrictedXml("processing instructions") => {
            super::declaration::processing_instruction()
        }
        rxml::Error::RestrictedXml(cause) => restricted(cause),
        rxml::Error::UndeclaredEntity => restricted("an entity other than XML's own five"),
        rxml::Error::InvalidSyntax(_) if matches!(read, [.., b'<', b'!', b'A'..=b'Z']) => {
            restricted("a DTD")
        }
        other => Error::new(ErrorKind::NotWellFormed, other.to_string()),
    };
    error.after(read.len().saturating_sub(1) as u64)
}

const FIRST_LONGEST_TOKEN: usize = 8192;
const TOKEN_TOO_LONG: &str = "long name or reference";
