//! The elements of XEP-0234.

use super::NS;
use super::checks::Claims;
use crate::ext::files::{Metadata, NS_METADATA};
use crate::ext::hashes::{self, Algorithm, Hash};
use crate::ext::jingle::{Action, Content, Verb};
use crate::stanza::{Payload, PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// The part of a file that is wanted.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Range {
    pub(super) offset: u64,
    pub(super) length: Option<u64>,
}

impl Range {
    /// That of a `<file/>`, in either protocol.
    pub(super) fn of(file: ElementRef<'_>) -> Result<Option<Self>, PayloadError> {
        let Some(range) = file.child("range", file.ns()) else {
            return Ok(None);
        };
        Ok(Some(Self {
            offset: range.optional("offset")?.unwrap_or(0),
            length: range.optional("length")?,
        }))
    }

    pub(super) fn starting_at(offset: u64, ns: &str) -> Element {
        Element::new("range", ns)
            .with_optional_attr("offset", (offset > 0).then(|| offset.to_string()))
    }
}

/// The hash follows the file, so that the file is read only once.
pub(super) fn description(metadata: Metadata, algorithm: Algorithm, is_resumable: bool) -> Element {
    let mut file = Element::from(metadata);
    file.move_namespace(NS_METADATA, NS);
    // Libervia refuses a file without one.
    if file.child("desc", NS).is_none() {
        file.push_child(Element::new("desc", NS));
    }
    let promise = Element::new("hash-used", hashes::NS).with_attr("algo", algorithm.name());
    let file = file
        .with_optional_child(is_resumable.then(|| Range::starting_at(0, NS)))
        .with_child(promise);
    Element::new("description", NS).with_child(file)
}

pub(super) fn file_of(content: &Content) -> Option<ElementRef<'_>> {
    content.description()?.child("file", NS)
}

pub(super) fn read_file(file: ElementRef<'_>) -> Result<(Metadata, Claims), PayloadError> {
    let is_promise = |it: &ElementRef<'_>| {
        it.ns() == hashes::NS && (it.name() == "hash-used" || it.text().trim().is_empty())
    };
    let promises = file.children().filter(is_promise);
    let promised = promises.filter_map(|it| Algorithm::from_name(it.attr("algo")?));
    let mut rest = file.to_element();
    rest.retain_children(|it| !is_promise(&it));
    let metadata = Metadata::read(rest.view())?;
    let claims = Claims {
        hashes: metadata.hashes().into(),
        promised: promised.collect(),
        md5: None,
    };
    Ok((metadata, claims))
}

/// The offer's own description, with the range that we want.
pub(super) fn acceptance(content: &Content, offset: Option<u64>) -> Content {
    let mut file =
        file_of(content).map_or_else(|| Element::new("file", NS), ElementRef::to_element);
    file.retain_children(|it| !it.is("range", NS));
    let file = file.with_optional_child(offset.map(|it| Range::starting_at(it, NS)));
    (content.clone()).with_description(Element::new("description", NS).with_child(file))
}

pub(super) fn checksum(content: &Content, hash: Hash) -> Action {
    info(
        "checksum",
        content,
        Some(Element::new("file", NS).with_child(hash)),
    )
}

pub(super) fn received(content: &Content) -> Action {
    info("received", content, None)
}

pub(super) fn read_checksum(action: &Action) -> Result<Vec<Hash>, PayloadError> {
    let file = action
        .payload("checksum", NS)
        .and_then(|it| it.child("file", NS));
    file.map_or(Ok(Vec::new()), Hash::read_all)
}

pub(super) fn fault(name: &str) -> Element {
    Element::new(name, "urn:xmpp:jingle:apps:file-transfer:errors:0")
}

fn info(name: &str, content: &Content, child: Option<Element>) -> Action {
    let payload = Element::new(name, NS)
        .with_attr("creator", content.creator().name())
        .with_attr("name", content.name());
    Action::new(Verb::SessionInfo).with_payload(payload.with_optional_child(child))
}
