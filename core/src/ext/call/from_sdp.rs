//! From SDP (RFC 8866) to Jingle.

use super::{NS, NS_DTLS, NS_FEEDBACK, NS_GROUP, NS_HEADER, NS_ICE, NS_SOURCE, candidate};
use crate::ext::jingle::{Action, Content, Role, Senders, Verb};
use crate::stanza::PayloadError;
use crate::xml::Element;

/// Makes the initiator's offer a `session-initiate`, or the responder's answer a `session-accept`.
///
/// It leaves out media that are refused, candidates that are not UDP, and lines that no XEP has a
/// place for, such as those of simulcast.
///
/// # Errors
///
/// If it cannot be read, or has a data channel, or media without ICE and DTLS.
pub fn from_sdp(sdp: &str, author: Role) -> Result<Action, PayloadError> {
    if sdp.contains(|it: char| it.is_control() && !matches!(it, '\r' | '\n' | '\t')) {
        return Err(PayloadError::new("it has a control character"));
    }
    let lines: Vec<_> = sdp.split(['\r', '\n']).map(str::trim).collect();
    let mut sections = lines
        .chunk_by(|_, next| !next.starts_with("m="))
        .map(Section);
    let session = sections.next().filter(|it| it.0.contains(&"v=0"));
    let session = session.ok_or_else(|| PayloadError::new("it does not begin with v=0"))?;
    let mut action = Action::new(match author {
        Role::Initiator => Verb::SessionInitiate,
        Role::Responder => Verb::SessionAccept,
    });
    for (index, media) in sections.enumerate() {
        let content = content(session, media, index, author)?;
        action = content.into_iter().fold(action, Action::with_content);
    }
    if action.contents().is_empty() {
        return Err(PayloadError::new("it has no media"));
    }
    for mut words in session.values("group").map(str::split_whitespace) {
        let group = Element::new("group", NS_GROUP).with_optional_attr("semantics", words.next());
        let members = words.filter(|it| action.content(it).is_some());
        let group = group.with_children(
            members.map(|it| Element::new("content", NS_GROUP).with_attr("name", it)),
        );
        action = action.with_payload(group);
    }
    Ok(action)
}

#[derive(Clone, Copy)]
struct Section<'a>(&'a [&'a str]);

impl<'a> Section<'a> {
    fn values(self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter_map(
            move |line| match line.strip_prefix("a=")?.strip_prefix(name)? {
                "" => Some(""),
                rest => rest.strip_prefix(':').map(str::trim),
            },
        )
    }

    fn value(self, name: &'a str) -> Option<&'a str> {
        self.values(name).next()
    }

    /// What follows the first word, in the attributes whose first word is `key`.
    fn keyed(self, name: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
        let values = self.values(name).filter_map(|it| it.split_once(' '));
        values.filter(move |it| it.0 == key).map(|it| it.1.trim())
    }
}

fn content(
    session: Section<'_>,
    media: Section<'_>,
    index: usize,
    author: Role,
) -> Result<Option<Content>, PayloadError> {
    let words: Vec<_> = media.0[0]["m=".len()..].split_whitespace().collect();
    let [kind, port, protocol, formats @ ..] = &words[..] else {
        return Err(PayloadError::new("a media line lacks a field"));
    };
    if *port == "0" && media.value("bundle-only").is_none() {
        return Ok(None);
    }
    if !protocol.contains("RTP/") {
        return Err(PayloadError::new(
            "only RTP is supported, and no data channel",
        ));
    }
    let either = |name| media.value(name).or(session.value(name));
    let needed =
        |name| either(name).ok_or_else(|| PayloadError::new(format!("there is no a={name}")));
    let (hash, fingerprint) = needed("fingerprint")?.split_once(' ').unwrap_or_default();
    let fingerprint = Element::new("fingerprint", NS_DTLS)
        .with_attr("hash", hash)
        .with_attr("setup", needed("setup")?)
        .with_text(fingerprint.trim());
    let candidates = media.0.iter().filter(|it| it.starts_with("a=candidate:"));
    let candidates: Result<Vec<_>, _> = candidates.map(|it| candidate::element(it)).collect();
    let transport = Element::new("transport", NS_ICE)
        .with_attr("ufrag", needed("ice-ufrag")?)
        .with_attr("pwd", needed("ice-pwd")?)
        .with_child(fingerprint)
        .with_children(candidates?.into_iter().flatten());

    let flag = |name, element, ns| either(name).map(|_| Element::new(element, ns));
    let bandwidth = media
        .0
        .iter()
        .find_map(|it| it.strip_prefix("b=")?.split_once(':'));
    let bandwidth = bandwidth.map(|(kind, it)| {
        Element::new("bandwidth", NS)
            .with_attr("type", kind)
            .with_text(it)
    });
    let description = Element::new("description", NS)
        .with_attr("media", kind)
        .with_children(
            formats
                .iter()
                .take(MAX_FORMATS)
                .map(|id| payload_type(media, id)),
        )
        .with_children(media.keyed("rtcp-fb", "*").map(feedback))
        .with_children(
            media
                .values("extmap")
                .map(|it| header_extension(it, author)),
        )
        .with_optional_child(flag("extmap-allow-mixed", "extmap-allow-mixed", NS_HEADER))
        .with_children(media.values("ssrc-group").map(source_group))
        .with_children(sources(media))
        .with_optional_child(bandwidth)
        .with_optional_child(flag("rtcp-mux", "rtcp-mux", NS))
        .with_optional_child(flag("rtcp-rsize", "rtcp-reduced-size", NS));
    let direction = [media, session].into_iter().find_map(|section| {
        DIRECTIONS
            .into_iter()
            .find(|it| section.value(it).is_some())
    });
    let name = media
        .value("mid")
        .map_or_else(|| index.to_string(), Into::into);
    let content = Content::new(name).with_senders(senders(direction, author));
    Ok(Some(
        content
            .with_description(description)
            .with_transport(transport),
    ))
}

fn senders(direction: Option<&str>, author: Role) -> Senders {
    match (direction, author) {
        (Some("inactive"), _) => Senders::None,
        (Some("sendonly"), Role::Initiator) | (Some("recvonly"), Role::Responder) => {
            Senders::Initiator
        }
        (Some("sendonly"), Role::Responder) | (Some("recvonly"), Role::Initiator) => {
            Senders::Responder
        }
        _ => Senders::Both,
    }
}

fn payload_type(media: Section<'_>, id: &str) -> Element {
    let mut encoding = media
        .keyed("rtpmap", id)
        .take(1)
        .flat_map(|it| it.split('/'));
    let settings = media
        .keyed("fmtp", id)
        .flat_map(|it| it.split(';'))
        .map(str::trim);
    // What has no name, like the list of `telephone-event`, is a value by itself.
    let parameters = (settings.filter(|it| !it.is_empty()))
        .map(|it| it.split_once('=').unwrap_or(("", it)))
        .map(|(name, value)| parameter(NS, name, Some(value)));
    Element::new("payload-type", NS)
        .with_attr("id", id)
        .with_optional_attr("name", encoding.next())
        .with_optional_attr("clockrate", encoding.next())
        .with_optional_attr("channels", encoding.next())
        .with_optional_attr("ptime", media.value("ptime"))
        .with_optional_attr("maxptime", media.value("maxptime"))
        .with_children(parameters)
        .with_children(media.keyed("rtcp-fb", id).map(feedback))
}

fn feedback(value: &str) -> Element {
    let mut words = value.split_whitespace();
    match words.next().unwrap_or_default() {
        "trr-int" => Element::new("rtcp-fb-trr-int", NS_FEEDBACK)
            .with_attr("value", words.next().unwrap_or("0")),
        kind => Element::new("rtcp-fb", NS_FEEDBACK)
            .with_attr("type", kind)
            .with_optional_attr("subtype", words.next())
            .with_children(words.map(|it| split_parameter(NS_FEEDBACK, it, '='))),
    }
}

fn header_extension(value: &str, author: Role) -> Element {
    let mut words = value.split_whitespace();
    let mut id = words.next().unwrap_or_default().split('/');
    Element::new("rtp-hdrext", NS_HEADER)
        .with_optional_attr("id", id.next())
        .with_optional_attr("uri", words.next())
        .with_optional_attr(
            "senders",
            id.next().map(|it| senders(Some(it), author).name()),
        )
        .with_children(words.map(|it| split_parameter(NS_HEADER, it, '=')))
}

fn source_group(value: &str) -> Element {
    let mut words = value.split_whitespace();
    Element::new("ssrc-group", NS_SOURCE)
        .with_optional_attr("semantics", words.next())
        .with_children(words.map(|it| Element::new("source", NS_SOURCE).with_attr("ssrc", it)))
}

/// Jingle has no place for a section's `a=msid` but in its sources.
fn sources(media: Section<'_>) -> Vec<Element> {
    let mut ids = Vec::new();
    for id in media.values("ssrc").filter_map(|it| it.split(' ').next()) {
        if !ids.contains(&id) && ids.len() < MAX_FORMATS {
            ids.push(id);
        }
    }
    let source = |id| {
        let has_stream = media.keyed("ssrc", id).any(|it| it.starts_with("msid:"));
        let stream = media.value("msid").filter(|_| !has_stream);
        Element::new("source", NS_SOURCE)
            .with_attr("ssrc", id)
            .with_children(
                media
                    .keyed("ssrc", id)
                    .map(|it| split_parameter(NS_SOURCE, it, ':')),
            )
            .with_optional_child(stream.map(|it| parameter(NS_SOURCE, "msid", Some(it))))
    };
    ids.into_iter().map(source).collect()
}

fn split_parameter(ns: &str, text: &str, separator: char) -> Element {
    match text.split_once(separator) {
        Some((name, value)) => parameter(ns, name, Some(value)),
        None => parameter(ns, text, None),
    }
}

fn parameter(ns: &str, name: &str, value: Option<&str>) -> Element {
    Element::new("parameter", ns)
        .with_attr("name", name)
        .with_optional_attr("value", value)
}

const DIRECTIONS: [&str; 4] = ["sendrecv", "sendonly", "recvonly", "inactive"];
const MAX_FORMATS: usize = 128;
