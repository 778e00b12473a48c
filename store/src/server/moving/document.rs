//! Reads an XML file an element at a time, through its includes.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use tercet::xml::Element;
use xml::common::Position as _;
use xml::reader::{ErrorKind, EventReader, ParserConfig, XmlEvent};

use super::MoveError;

pub(super) struct Document {
    /// No include leads out of it.
    folder: PathBuf,
    current: Source,
    /// The files that wait for the end of an included one.
    including: Vec<Source>,
    /// No file is read twice, so includes can neither loop nor multiply.
    opened: HashSet<PathBuf>,
}

struct Source {
    path: PathBuf,
    reader: EventReader<BufReader<File>>,
}

enum Token {
    /// With its attributes, and no content yet.
    Start(Element),
    Text(String),
    End,
}

/// A line of a file.
pub(super) struct Place(PathBuf, u64);

impl Place {
    pub(super) fn error(&self, reason: impl ToString) -> MoveError {
        MoveError::Content {
            path: self.0.clone(),
            line: self.1,
            reason: reason.to_string(),
        }
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "at {}:{}", self.0.display(), self.1)
    }
}

impl Document {
    pub(super) fn open(path: &Path) -> Result<Self, MoveError> {
        let open = || {
            let folder = std::path::absolute(path)?;
            Ok::<_, io::Error>(Self {
                current: Source::open(path, path)?,
                folder: folder.parent().unwrap_or(&folder).canonicalize()?,
                including: Vec::new(),
                opened: HashSet::from_iter(path.canonicalize().ok()),
            })
        };
        open().map_err(|cause| MoveError::file(path, cause))
    }

    /// Where what was read last begins.
    pub(super) fn place(&self) -> Place {
        Place(
            self.current.path.clone(),
            self.current.reader.position().row + 1,
        )
    }

    /// The start of the next child, or `None` at the end of the parent. Go on with the child's own
    /// children, with [`rest`](Self::rest) or with [`skip`](Self::skip).
    pub(super) fn child(&mut self) -> Result<Option<Element>, MoveError> {
        loop {
            match self.literal_child()? {
                Some(start) if start.is("include", NS_INCLUDE) => self.include(&start)?,
                other => return Ok(other),
            }
        }
    }

    /// Like [`child`](Self::child), where an `<include/>` may be something that a user wrote.
    pub(super) fn literal_child(&mut self) -> Result<Option<Element>, MoveError> {
        loop {
            match self.next()? {
                Token::Start(start) => return Ok(Some(start)),
                Token::End => return Ok(None),
                Token::Text(text) if text.trim_ascii().is_empty() => {}
                Token::Text(_) => {
                    return Err(self
                        .place()
                        .error("there is text where only elements belong"));
                }
            }
        }
    }

    /// Completes the element that has just started.
    pub(super) fn rest(&mut self, start: Element) -> Result<Element, MoveError> {
        let (place, mut size) = (self.place(), start.heap_size());
        let (mut parents, mut current) = (Vec::new(), start);
        loop {
            match self.next()? {
                Token::Start(child) => {
                    size += child.heap_size();
                    parents.push(std::mem::replace(&mut current, child));
                }
                Token::Text(text) => {
                    size += text.len();
                    current.push_text(text);
                }
                Token::End => match parents.pop() {
                    Some(parent) => current = parent.with_child(current),
                    None => return Ok(current),
                },
            }
            if size > LARGEST {
                return Err(place.error(format!(
                    "this element takes more than {} MiB",
                    LARGEST >> 20
                )));
            }
            if parents.len() > DEEPEST {
                return Err(self
                    .place()
                    .error(format!("elements are nested more than {DEEPEST} deep")));
            }
        }
    }

    /// Passes over the element that has just started.
    pub(super) fn skip(&mut self) -> Result<(), MoveError> {
        let mut depth = 1;
        while depth > 0 {
            match self.next()? {
                Token::Start(_) if depth > DEEPEST => {
                    return Err(self
                        .place()
                        .error(format!("elements are nested more than {DEEPEST} deep")));
                }
                Token::Start(_) => depth += 1,
                Token::End => depth -= 1,
                Token::Text(_) => {}
            }
        }
        Ok(())
    }

    fn include(&mut self, element: &Element) -> Result<(), MoveError> {
        let place = self.place();
        self.skip()?;
        let href = element.attr("href").unwrap_or_default();
        if href.is_empty()
            || element.attr("xpointer").is_some()
            || element.attr("parse").is_some_and(|it| it != "xml")
        {
            return Err(place.error("only a whole XML file can be included, by its href"));
        }
        let refused = |reason: &dyn std::fmt::Display| {
            place.error(format!("cannot include {href:?}: {reason}"))
        };
        let outside = format!("it is outside {}", self.folder.display());
        if href.contains("://") {
            return Err(refused(&outside));
        }
        let path = self
            .current
            .path
            .with_file_name("")
            .join(&*percent_decode_str(href).decode_utf8_lossy());
        let real = path.canonicalize().map_err(|it| refused(&it))?;
        if !real.starts_with(&self.folder) {
            return Err(refused(&outside));
        }
        if !real.is_file() {
            return Err(refused(&"it is not a file"));
        }
        let source = Source::open(&real, &path).map_err(|it| refused(&it))?;
        if !self.opened.insert(real) {
            return Err(refused(&"it has been read already"));
        }
        self.including
            .push(std::mem::replace(&mut self.current, source));
        Ok(())
    }

    fn next(&mut self) -> Result<Token, MoveError> {
        loop {
            match self
                .current
                .reader
                .next()
                .map_err(|it| self.current.explain(&it))?
            {
                XmlEvent::StartElement {
                    name, attributes, ..
                } => {
                    let mut start =
                        Element::new(&name.local_name, name.namespace_ref().unwrap_or_default());
                    for it in attributes {
                        start.set_attr_ns(
                            &it.name.local_name,
                            it.name.namespace_ref().unwrap_or_default(),
                            it.value,
                        );
                    }
                    return Ok(Token::Start(start));
                }
                XmlEvent::Characters(text) | XmlEvent::CData(text) | XmlEvent::Whitespace(text) => {
                    return Ok(Token::Text(text));
                }
                XmlEvent::EndElement { .. } => return Ok(Token::End),
                XmlEvent::EndDocument => match self.including.pop() {
                    Some(source) => self.current = source,
                    None => return Ok(Token::End),
                },
                _ => {}
            }
        }
    }
}

impl Source {
    fn open(real: &Path, shown: &Path) -> io::Result<Self> {
        let file = File::open(real)?;
        if file.metadata()?.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        let config = ParserConfig::new()
            .allow_multiple_root_elements(false)
            .coalesce_characters(false)
            .max_attributes(256)
            .max_attribute_length(1 << 20)
            .max_data_length(LARGEST);
        Ok(Self {
            path: shown.to_owned(),
            reader: config.create_reader(BufReader::new(file)),
        })
    }

    fn explain(&self, error: &xml::reader::Error) -> MoveError {
        let place = Place(
            self.path.clone(),
            error.position().row.max(self.reader.position().row) + 1,
        );
        match error.kind() {
            ErrorKind::Syntax(reason) => {
                place.error(format!("this is not well-formed XML: {reason}"))
            }
            ErrorKind::Utf8(_) => {
                place.error("this is not UTF-8, and the file declares no other encoding")
            }
            ErrorKind::Io(cause) => place.error(cause),
            _ => place.error("the file ends too soon"),
        }
    }
}

/// In bytes of memory. Archives and offline messages are read a message at a time.
const LARGEST: usize = 64 << 20;
const DEEPEST: usize = 100;
const NS_INCLUDE: &str = "http://www.w3.org/2001/XInclude";
