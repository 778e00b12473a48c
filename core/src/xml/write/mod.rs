//! The serialiser. Whatever it writes is well-formed.
//!
//! This file can write any element, and judges faults. [`plain`] writes most of them faster.

pub(super) mod plain;

use std::fmt;

use super::chars::{is_forbidden, is_name};
use super::scan::{find_in_text, find_in_value};
use super::vectors::{Width, baseline};
use super::{
    Attribute, Element, ElementRef, NS_STREAMS, NS_XML, NS_XMLNS, Node, Nodes, WriteError,
};

impl ElementRef<'_> {
    /// Appends the element to `out`, for a place where the default namespace is `parent_ns`.
    /// With `""` the output stands on its own.
    ///
    /// # Errors
    ///
    /// If a name, namespace or character cannot be written; `out` is then as it was.
    pub fn write(self, out: &mut Vec<u8>, parent_ns: &str) -> Result<(), WriteError> {
        if plain::write(Width::Widest, self, out, parent_ns) {
            return Ok(());
        }
        write_fully(self, "", out, parent_ns)
    }

    /// Appends the element as a child of the header that
    /// [`write_stream_header`](Self::write_stream_header) wrote for `content_ns`.
    ///
    /// Stream elements get the `stream:` prefix and, between servers, dialback elements get `db:`,
    /// since older peers know no other spelling.
    ///
    /// # Errors
    ///
    /// As for [`write`](Self::write).
    pub fn write_in_stream(self, out: &mut Vec<u8>, content_ns: &str) -> Result<(), WriteError> {
        let prefix = match self.ns() {
            NS_STREAMS => "stream:",
            NS_DIALBACK if content_ns == NS_SERVER => "db:",
            _ => return self.write(out, content_ns),
        };
        write_fully(self, prefix, out, content_ns)
    }

    /// Appends an XML declaration and an open `<stream:stream>` tag with this element's attributes.
    ///
    /// It declares `content_ns` as the default namespace, the `stream` prefix and, for
    /// `jabber:server`, the `db` prefix.
    ///
    /// # Errors
    ///
    /// As for [`write`](Self::write).
    pub fn write_stream_header(
        self,
        out: &mut Vec<u8>,
        content_ns: &str,
    ) -> Result<(), WriteError> {
        if content_ns == NS_XML || content_ns == NS_XMLNS {
            return Err(WriteError::ReservedNamespace);
        }
        all_or_nothing(out, |writer| {
            writer.put("<?xml version='1.0'?><stream:stream xmlns");
            writer.value(content_ns)?;
            writer.put(" xmlns:stream");
            writer.value(NS_STREAMS)?;
            if content_ns == NS_SERVER {
                writer.put(" xmlns:db");
                writer.value(NS_DIALBACK)?;
            }
            writer.attributes(self)?;
            writer.put(">");
            Ok(())
        })
    }
}

/// Writing.
impl Element {
    /// Appends the element to `out`, for a place where the default namespace is `parent_ns`.
    /// With `""` the output stands on its own.
    ///
    /// # Errors
    ///
    /// If a name, namespace or character cannot be written; `out` is then as it was.
    pub fn write(&self, out: &mut Vec<u8>, parent_ns: &str) -> Result<(), WriteError> {
        self.view().write(out, parent_ns)
    }

    /// Appends the element as a child of a stream: see [`ElementRef::write_in_stream`].
    ///
    /// # Errors
    ///
    /// As for [`write`](Self::write).
    pub fn write_in_stream(&self, out: &mut Vec<u8>, content_ns: &str) -> Result<(), WriteError> {
        self.view().write_in_stream(out, content_ns)
    }

    /// Appends a stream header: see [`ElementRef::write_stream_header`].
    ///
    /// # Errors
    ///
    /// As for [`write`](Self::write).
    pub fn write_stream_header(
        &self,
        out: &mut Vec<u8>,
        content_ns: &str,
    ) -> Result<(), WriteError> {
        self.view().write_stream_header(out, content_ns)
    }
}

/// Self-contained, well-formed XML; `{:#}` indents elements that hold no text.
///
/// This is for people to read, so it mends what [`write`](ElementRef::write) refuses: a forbidden
/// character becomes U+FFFD, a bad element name `_`, and a bad attribute is left out.
impl fmt::Display for ElementRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = Vec::new();
        let mut writer = Writer {
            out: &mut out,
            mend: true,
            indent: f.alternate(),
        };
        writer.tree(*self, "", "").map_err(|_| fmt::Error)?;
        f.write_str(&String::from_utf8_lossy(&out))
    }
}

impl fmt::Debug for ElementRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// As for [`ElementRef`].
impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.view(), f)
    }
}

impl fmt::Debug for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.view(), f)
    }
}

/// Appends what follows an attribute's name.
#[cfg(feature = "server")]
pub(super) fn write_value(value: &str, out: &mut Vec<u8>) -> Result<(), WriteError> {
    all_or_nothing(out, |writer| writer.value(value))
}

/// Writes any element, with `prefix` before its name, or says why it cannot.
pub(super) fn write_fully(
    root: ElementRef<'_>,
    prefix: &'static str,
    out: &mut Vec<u8>,
    parent_ns: &str,
) -> Result<(), WriteError> {
    all_or_nothing(out, |writer| writer.tree(root, prefix, parent_ns))
}

fn all_or_nothing(
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Writer<'_>) -> Result<(), WriteError>,
) -> Result<(), WriteError> {
    let before = out.len();
    let mut writer = Writer {
        out,
        mend: false,
        indent: false,
    };
    write(&mut writer).inspect_err(|_| out.truncate(before))
}

struct Writer<'o> {
    out: &'o mut Vec<u8>,
    mend: bool,
    indent: bool,
}

/// An element whose start tag is written and whose end tag is not.
struct Open<'a> {
    prefix: &'static str,
    name: &'a str,
    default_ns: &'a str,
    rest: Nodes<'a>,
    indent: bool,
}

impl Writer<'_> {
    fn tree<'a>(
        &mut self,
        root: ElementRef<'a>,
        prefix: &'static str,
        default_ns: &'a str,
    ) -> Result<(), WriteError> {
        let Some(mut open) = self.start(root, prefix, default_ns, self.indent)? else {
            return Ok(());
        };
        let mut ancestors = Vec::new();
        loop {
            match open.rest.next() {
                Some(Node::Text(text)) => self.escaped::<false>(text)?,
                Some(Node::Element(child)) => {
                    if open.indent {
                        self.new_line(ancestors.len() + 1);
                    }
                    if let Some(child) = self.start(child, "", open.default_ns, open.indent)? {
                        ancestors.push(std::mem::replace(&mut open, child));
                    }
                }
                None => {
                    if open.indent {
                        self.new_line(ancestors.len());
                    }
                    self.end(open.prefix, open.name);
                    match ancestors.pop() {
                        Some(parent) => open = parent,
                        None => return Ok(()),
                    }
                }
            }
        }
    }

    /// Writes a start tag, and the rest of the element too unless it has children.
    #[inline]
    fn start<'a>(
        &mut self,
        element: ElementRef<'a>,
        mut prefix: &'static str,
        mut default_ns: &'a str,
        indent: bool,
    ) -> Result<Option<Open<'a>>, WriteError> {
        let (mut name, mut ns) = (element.name(), element.ns());
        if !is_name(name) {
            self.refuse(WriteError::BadName(name.to_owned()))?;
            name = "_";
        }
        if ns == NS_XML {
            // This namespace may not be declared; its prefix is always bound.
            prefix = "xml:";
        } else if ns == NS_XMLNS {
            self.refuse(WriteError::ReservedNamespace)?;
            ns = "";
        }

        self.put("<");
        self.name(prefix, name);
        if prefix.is_empty() {
            if !std::ptr::eq(ns, default_ns) && ns != default_ns {
                self.put(" xmlns");
                self.value(ns)?;
            }
            default_ns = ns;
        }
        self.attributes(element)?;

        let rest = element.nodes();
        let mut ahead = rest.clone();
        match (ahead.next(), ahead.next()) {
            (None, _) => self.put("/>"),
            (Some(Node::Text(text)), None) => {
                self.put(">");
                self.escaped::<false>(text)?;
                self.end(prefix, name);
            }
            _ => {
                self.put(">");
                let indent = indent && rest.clone().all(|node| matches!(node, Node::Element(_)));
                return Ok(Some(Open {
                    prefix,
                    name,
                    default_ns,
                    rest,
                    indent,
                }));
            }
        }
        Ok(None)
    }

    #[inline]
    fn end(&mut self, prefix: &str, name: &str) {
        self.put("</");
        self.name(prefix, name);
        self.put(">");
    }

    #[inline]
    fn attributes(&mut self, element: ElementRef<'_>) -> Result<(), WriteError> {
        // The namespaces that this tag has declared: each has its index in its prefix.
        let mut declared = Vec::new();
        for attribute in element.attrs() {
            if let Err(error) = check(attribute) {
                self.refuse(error)?;
                continue;
            }
            self.put(" ");
            if !attribute.ns().is_empty() {
                self.attribute_prefix(attribute.ns(), &mut declared)?;
            }
            self.put(attribute.name());
            self.value(attribute.value())?;
        }
        Ok(())
    }

    #[cold]
    fn attribute_prefix<'a>(
        &mut self,
        ns: &'a str,
        declared: &mut Vec<&'a str>,
    ) -> Result<(), WriteError> {
        let known = declared.iter().position(|&other| other == ns);
        let index = known.unwrap_or(declared.len());
        if known.is_none() {
            declared.push(ns);
            self.put(&format!("xmlns:ns{index}"));
            self.value(ns)?;
            self.put(" ");
        }
        self.put(&format!("ns{index}:"));
        Ok(())
    }

    #[inline]
    fn value(&mut self, value: &str) -> Result<(), WriteError> {
        self.put("='");
        self.escaped::<true>(value)?;
        self.put("'");
        Ok(())
    }

    #[inline]
    fn escaped<const IN_VALUE: bool>(&mut self, mut text: &str) -> Result<(), WriteError> {
        loop {
            let at = if IN_VALUE {
                find_in_value(baseline(), text.as_bytes(), 0, b'\'')
            } else {
                find_in_text(baseline(), text.as_bytes(), 0)
            };
            self.put(&text[..at]);
            let mut rest = text[at..].chars();
            match rest.next() {
                None => return Ok(()),
                Some(c) if let Some(reference) = reference_for(c) => self.put(reference),
                Some(c) if is_forbidden(c) => {
                    self.refuse(WriteError::ForbiddenCharacter(c))?;
                    self.put("\u{fffd}");
                }
                _ => self.put(&text[at..text.len() - rest.as_str().len()]),
            }
            text = rest.as_str();
        }
    }

    #[inline]
    fn name(&mut self, prefix: &str, name: &str) {
        if !prefix.is_empty() {
            self.put(prefix);
        }
        self.put(name);
    }

    fn new_line(&mut self, depth: usize) {
        self.put("\n");
        let width = 2 * depth.min(DEEPEST_INDENT);
        self.out.resize(self.out.len() + width, b' ');
    }

    #[inline]
    fn put(&mut self, text: &str) {
        self.out.extend_from_slice(text.as_bytes());
    }

    #[cold]
    fn refuse(&self, error: WriteError) -> Result<(), WriteError> {
        if self.mend { Ok(()) } else { Err(error) }
    }
}

#[inline]
fn reference_for(c: char) -> Option<&'static str> {
    Some(match c {
        '<' => "&lt;",
        '>' => "&gt;",
        '&' => "&amp;",
        '\'' => "&apos;",
        // A parser would normalise these if they stood as themselves.
        '\r' => "&#13;",
        '\n' => "&#10;",
        '\t' => "&#9;",
        _ => return None,
    })
}

#[inline]
fn check(attribute: Attribute<'_>) -> Result<(), WriteError> {
    let (name, ns) = (attribute.name(), attribute.ns());
    let good_name = if ns.is_empty() {
        name != "xmlns" && is_name(name.strip_prefix("xml:").unwrap_or(name))
    } else if ns == NS_XMLNS {
        return Err(WriteError::ReservedNamespace);
    } else if let Some(c) = ns.chars().find(|&c| is_forbidden(c)) {
        return Err(WriteError::ForbiddenCharacter(c));
    } else {
        is_name(name)
    };
    if good_name {
        Ok(())
    } else {
        Err(WriteError::BadName(name.to_owned()))
    }
}

const NS_SERVER: &str = "jabber:server";
const NS_DIALBACK: &str = "jabber:server:dialback";

/// Keeps indented output linear in the size of the element.
const DEEPEST_INDENT: usize = 32;
