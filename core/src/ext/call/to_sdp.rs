//! From Jingle to SDP. Every value is a peer's, and passes [`word`] or [`text`] or is a number.

use super::{NS, NS_DTLS, NS_FEEDBACK, NS_GROUP, NS_HEADER, NS_ICE, NS_SOURCE, candidate};
use crate::ext::jingle::{Action, Content, Role, Senders, Verb};
use crate::stanza::{PayloadError, Read};
use crate::xml::{Element, ElementRef};

/// Makes a `session-initiate` an offer, or a `session-accept` an answer.
///
/// # Errors
///
/// If a content is not RTP over ICE and DTLS, or a value cannot stand in its line.
pub fn to_sdp(action: &Action) -> Result<String, PayloadError> {
    write(action, action, |_| true)
}

/// An answer has the sections of its `offer`, in that order, and says which it refuses.
pub(super) fn write(
    action: &Action,
    offer: &Action,
    is_kept: impl Fn(ElementRef<'_>) -> bool,
) -> Result<String, PayloadError> {
    let author = match action.verb() {
        Verb::SessionInitiate => Role::Initiator,
        _ => Role::Responder,
    };
    let mut lines: Vec<String> = ["v=0", "o=- 1 2 IN IP4 127.0.0.1", "s=-", "t=0 0"]
        .map(Into::into)
        .into();
    for group in action
        .payloads()
        .iter()
        .filter(|it| it.is("group", NS_GROUP))
    {
        let names = group.children().map(|it| it.attr("name"));
        let names = names.filter(|it| it.is_some_and(|it| action.content(it).is_some()));
        lines.push(format!(
            "a=group:{}",
            words(group.attr("semantics"), names)?
        ));
    }
    let mut descriptions = action.contents().iter().filter_map(Content::description);
    if descriptions.any(|it| it.child("extmap-allow-mixed", NS_HEADER).is_some()) {
        lines.push("a=extmap-allow-mixed".into());
    }
    lines.push("a=msid-semantic: WMS *".into());
    for offered in offer.contents() {
        match action.content(offered.name()) {
            Some(content) => {
                media(&mut lines, content, author)?;
                transport(
                    &mut lines,
                    part(content.transport(), NS_ICE)?,
                    author,
                    &is_kept,
                )?;
            }
            None => {
                let kind = word(part(offered.description(), NS)?.attr("media"))?;
                lines.extend([format!("m={kind} 0 {PROFILE} 0"), CONNECTION.into()]);
                lines.push(format!("a=mid:{}", word(Some(offered.name()))?));
            }
        }
    }
    Ok(lines.join("\r\n") + "\r\n")
}

fn media(lines: &mut Vec<String>, content: &Content, author: Role) -> Result<(), PayloadError> {
    let description = part(content.description(), NS)?;
    let formats: Vec<_> = description.children_named("payload-type", NS).collect();
    if formats.is_empty() {
        return Err(PayloadError::new("a content has no payload type"));
    }
    let ids: Result<Vec<u8>, _> = formats.iter().map(|it| it.required("id")).collect();
    let ids: Vec<_> = ids?.iter().map(u8::to_string).collect();
    let kind = word(description.attr("media"))?;
    lines.extend([
        format!("m={kind} 9 {PROFILE} {}", ids.join(" ")),
        CONNECTION.into(),
    ]);
    if let Some(it) = description.child("bandwidth", NS) {
        lines.push(format!(
            "b={}:{}",
            word(it.attr("type"))?,
            word(Some(it.text().trim()))?
        ));
    }
    lines.push(format!("a=mid:{}", word(Some(content.name()))?));
    lines.push(format!("a={}", direction(content.senders(), author)));
    for (name, line) in [
        ("rtcp-mux", "a=rtcp-mux"),
        ("rtcp-reduced-size", "a=rtcp-rsize"),
    ] {
        lines.extend(description.child(name, NS).map(|_| line.into()));
    }
    for extension in description.children_named("rtp-hdrext", NS_HEADER) {
        let senders = extension
            .optional("senders")?
            .filter(|it| *it != Senders::Both);
        let direction =
            senders.map_or_else(String::new, |it| format!("/{}", direction(it, author)));
        let (id, uri) = (
            extension.required::<u16>("id")?,
            word(extension.attr("uri"))?,
        );
        lines.push(format!(
            "a=extmap:{id}{direction} {uri}{}",
            trailing(extension)?
        ));
    }
    for (format, id) in formats.iter().zip(&ids) {
        payload_type(lines, *format, id)?;
    }
    feedback(lines, description, "*")?;
    for name in ["ptime", "maxptime"] {
        let time = formats.iter().find_map(|it| it.optional::<u32>(name).ok()?);
        lines.extend(time.map(|it| format!("a={name}:{it}")));
    }
    sources(lines, description)
}

fn payload_type(
    lines: &mut Vec<String>,
    format: ElementRef<'_>,
    id: &str,
) -> Result<(), PayloadError> {
    if let (Some(_), Some(rate)) = (format.attr("name"), format.optional::<u32>("clockrate")?) {
        let channels = format.optional::<u8>("channels")?.filter(|it| *it > 1);
        let channels = channels.map_or_else(String::new, |it| format!("/{it}"));
        lines.push(format!(
            "a=rtpmap:{id} {}/{rate}{channels}",
            word(format.attr("name"))?
        ));
    }
    feedback(lines, format, id)?;
    let settings = parameters(format, '=')?;
    lines.extend((!settings.is_empty()).then(|| format!("a=fmtp:{id} {}", settings.join(";"))));
    Ok(())
}

fn feedback(lines: &mut Vec<String>, parent: ElementRef<'_>, id: &str) -> Result<(), PayloadError> {
    for child in parent.children().filter(|it| it.ns() == NS_FEEDBACK) {
        let value = match child.name() {
            "rtcp-fb-trr-int" => format!("trr-int {}", child.required::<u32>("value")?),
            _ => {
                let subtype = child.attr("subtype").filter(|it| !it.is_empty());
                words(child.attr("type"), subtype.map(Some))? + &trailing(child)?
            }
        };
        lines.push(format!("a=rtcp-fb:{id} {value}"));
    }
    Ok(())
}

fn sources(lines: &mut Vec<String>, description: ElementRef<'_>) -> Result<(), PayloadError> {
    let sources = || description.children_named("source", NS_SOURCE);
    let mut all = sources().flat_map(ElementRef::children);
    if let Some(stream) = all.find(|it| it.attr("name") == Some("msid")) {
        lines.push(format!(
            "a=msid:{}",
            text(stream.attr("value").unwrap_or("-"))?
        ));
    }
    for group in description.children_named("ssrc-group", NS_SOURCE) {
        let ids = group.children().map(|it| it.attr("ssrc"));
        lines.push(format!(
            "a=ssrc-group:{}",
            words(group.attr("semantics"), ids)?
        ));
    }
    for source in sources() {
        let id: u32 = source.required("ssrc")?;
        lines.extend(
            parameters(source, ':')?
                .iter()
                .map(|it| format!("a=ssrc:{id} {it}")),
        );
    }
    Ok(())
}

fn transport(
    lines: &mut Vec<String>,
    transport: ElementRef<'_>,
    author: Role,
    is_kept: impl Fn(ElementRef<'_>) -> bool,
) -> Result<(), PayloadError> {
    let fingerprint = transport.required_child("fingerprint", NS_DTLS)?;
    let setup = match (fingerprint.attr("setup"), author) {
        (None, Role::Initiator) => "actpass",
        (None | Some("actpass"), Role::Responder) => "active",
        (setup, _) => word(setup)?,
    };
    lines.extend([
        format!("a=ice-ufrag:{}", word(transport.attr("ufrag"))?),
        format!("a=ice-pwd:{}", word(transport.attr("pwd"))?),
        "a=ice-options:trickle".into(),
        format!(
            "a=fingerprint:{}",
            words(fingerprint.attr("hash"), [Some(fingerprint.text().trim())])?
        ),
        format!("a=setup:{setup}"),
    ]);
    for child in transport
        .children_named("candidate", NS_ICE)
        .filter(|it| is_kept(*it))
    {
        lines.push(format!("a={}", candidate::line(child)?));
    }
    Ok(())
}

fn direction(senders: Senders, author: Role) -> &'static str {
    match (senders, author) {
        (Senders::Both, _) => "sendrecv",
        (Senders::None, _) => "inactive",
        (Senders::Initiator, Role::Initiator) | (Senders::Responder, Role::Responder) => "sendonly",
        _ => "recvonly",
    }
}

fn part<'a>(element: Option<&'a Element>, ns: &str) -> Result<ElementRef<'a>, PayloadError> {
    let element = element.filter(|it| it.ns() == ns).map(Element::view);
    element.ok_or_else(|| PayloadError::new(format!("a content lacks {ns}")))
}

fn parameters(parent: ElementRef<'_>, separator: char) -> Result<Vec<String>, PayloadError> {
    let parameter = |it: ElementRef<'_>| {
        let [name, value] = ["name", "value"].map(|name| text(it.attr(name).unwrap_or_default()));
        Ok(match (name?, value?) {
            (alone, "") | ("", alone) => alone.into(),
            (name, value) => format!("{name}{separator}{value}"),
        })
    };
    let all: Result<Vec<String>, _> = parent
        .children()
        .filter(|it| it.name() == "parameter")
        .map(parameter)
        .collect();
    all.map(|all| all.into_iter().filter(|it| !it.is_empty()).collect())
}

fn trailing(parent: ElementRef<'_>) -> Result<String, PayloadError> {
    Ok(parameters(parent, '=')?
        .iter()
        .flat_map(|it| [" ", it])
        .collect())
}

fn words<'a>(
    first: Option<&'a str>,
    rest: impl IntoIterator<Item = Option<&'a str>>,
) -> Result<String, PayloadError> {
    let all: Result<Vec<_>, _> = [first].into_iter().chain(rest).map(word).collect();
    Ok(all?.join(" "))
}

/// One field of a line.
pub(super) fn word(value: Option<&str>) -> Result<&str, PayloadError> {
    let value = value.filter(|it| !it.is_empty() && it.bytes().all(|it| it.is_ascii_graphic()));
    value.ok_or_else(|| PayloadError::new("a value is missing, or is not one word"))
}

/// The rest of a line.
fn text(value: &str) -> Result<&str, PayloadError> {
    match value.bytes().all(|it| it.is_ascii_graphic() || it == b' ') {
        true => Ok(value.trim()),
        false => Err(PayloadError::new(
            "a value has a character that SDP cannot hold",
        )),
    }
}

const PROFILE: &str = "UDP/TLS/RTP/SAVPF";
const CONNECTION: &str = "c=IN IP4 0.0.0.0";
